package config

// Chat is the chat section.
type Chat struct{}

func (c *Config) validateChat() error { return nil }

func (c *Config) chatSecrets() []nodeSecret { return nil }
