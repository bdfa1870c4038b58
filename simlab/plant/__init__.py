"""The truth: integration, actuators, air, sensors and touchdown."""
