"""A scheme turns an order into terms, each one summed exactly or sampled."""
