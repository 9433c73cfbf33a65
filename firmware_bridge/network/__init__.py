"""What Nightscout and the cloud services share: when to ask, what is new, secrets and failures."""
