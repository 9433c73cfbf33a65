"""The machine under the receiver: its health, and the model installed on it."""
