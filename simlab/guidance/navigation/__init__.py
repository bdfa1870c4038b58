"""The onboard filters, which estimate the state and the errors of the nominal model."""
