package config

// Fleet is the fleet section.
type Fleet struct{}

func (c *Config) validateFleet() error { return nil }

func (c *Config) fleetSecrets() []nodeSecret { return nil }
