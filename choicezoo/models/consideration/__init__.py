"""Van Nierop, Paap, Bronnenberg, Franses and Wedel (2000)."""
