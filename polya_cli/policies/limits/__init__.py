"""Sites, caps and whole balls: whether they can be met, how any offer is made to meet them, and the best that does."""
