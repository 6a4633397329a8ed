"""Many fits at once. joblib lives here."""
