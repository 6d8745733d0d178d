package config

import (
	"os"
	"slices"
	"strings"
)

// A piece is a part of a value: text, or the name of a variable that differs between copies of the bot.
type piece struct {
	text string
	late bool
}

func (s *Secret) add(pieces ...piece) {
	var added strings.Builder
	for _, p := range pieces {
		switch {
		case p.text == "":
			continue
		case p.late:
			added.WriteString("${" + p.text + "}")
		default:
			added.WriteString(p.text)
		}
		s.pieces = append(s.pieces, p)
	}
	s.value += added.String()
}

func (s *Secret) hasLate() bool {
	return slices.ContainsFunc(s.pieces, func(p piece) bool { return p.late })
}

// Fill returns the value for one copy of the bot, with such names as ${PORT} taken from its environment.
func (s *Secret) Fill(env map[string]string) string {
	if !s.hasLate() {
		return s.value
	}
	var filled strings.Builder
	for _, p := range s.pieces {
		if p.late {
			p.text = env[p.text]
		}
		filled.WriteString(p.text)
	}
	return filled.String()
}

// setByNode reports whether the node gives each copy of the bot its own value of a variable.
func (c *Config) setByNode(name string) bool {
	own := []string{"BWAA_HEAD", "BWAA_PR", "BWAA_SHADOW", "BWAA_STATE_DIR", "BWAA_SLOTH", "BWAA_SLOTH_FILE"}
	return slices.Contains(own, name) || name == "PORT" && c.Bot.Serve != nil
}

// lateIn returns which names wait for the bot's start in the value of a variable. PORT and HOST are the
// bot's own too, if it has them and the node's environment does not.
func (c *Config) lateIn(variable string) func(string) bool {
	return func(name string) bool {
		_, inherited := os.LookupEnv(name)
		has := c.Bot.Env[name] != nil || c.Bot.Serve != nil
		return c.setByNode(name) || (name == "PORT" || name == "HOST") && name != variable && has && !inherited
	}
}
