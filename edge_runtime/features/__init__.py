"""What is known of the wearer, and the inputs that a network gets from it."""
