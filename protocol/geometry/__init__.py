"""Sites and plan views, as their files declare them."""
