"""Ways to show findings. Each depends on the content of result.json alone."""
