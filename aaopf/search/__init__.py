"""How stage 5 chooses the points that it solves, and what it keeps of them."""
