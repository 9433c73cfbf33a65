"""A model file: its card, its interpreter and the shipped one."""
