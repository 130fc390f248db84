"""What may be searched: parameters, their conditions, and values as users declare them."""
