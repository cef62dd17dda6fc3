"""What runs several fits, or one in several stages."""
