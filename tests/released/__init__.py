"""What each release promised, recorded by that release."""
