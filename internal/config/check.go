package config

import "time"

// A Service is a part of the bot that is graded on its own. Its JSON is in invites.
type Service struct {
	Core     *Check `yaml:"core" json:"core,omitempty"`
	Full     *Check `yaml:"full" json:"full,omitempty"`
	Optional bool   `yaml:"optional" json:"optional,omitempty"`
}

// A Check has one of HTTP, TCP and Run.
type Check struct {
	HTTP    string        `yaml:"http" json:"http,omitempty"`
	TCP     string        `yaml:"tcp" json:"tcp,omitempty"`
	Run     string        `yaml:"run" json:"run,omitempty"`
	Timeout time.Duration `yaml:"timeout" json:"timeout,omitempty"`
}
