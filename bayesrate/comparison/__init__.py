"""Which of several models predicts best."""
