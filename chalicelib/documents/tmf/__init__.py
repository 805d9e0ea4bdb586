"""TM Forum's resources and hub events, read and written in either release."""
