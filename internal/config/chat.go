package config

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// Limits on the chat section, which keep a bot's record small.
const (
	maxChatName     = 64
	maxChatPrefix   = 16
	maxChatCommands = 200
	maxChatOrder    = 200
	maxChatChannels = 100
)

// DefaultCommandTimeout is how long a chat command may take unless it says otherwise.
const DefaultCommandTimeout = 10 * time.Second

// Chat says where this bot takes commands, and which.
type Chat struct {
	Name     string             `yaml:"name"`
	Prefix   string             `yaml:"prefix"`
	Order    []string           `yaml:"order"`
	Turn     time.Duration      `yaml:"turn"`
	Commands map[string]Command `yaml:"commands"`
	IRC      *IRC               `yaml:"irc"`
	Discord  *Discord           `yaml:"discord"`
}

func (c *Chat) setDefaults() { c.Prefix, c.Turn = ".", time.Second }

// A Command has one of Run and HTTP.
type Command struct {
	Run       string        `yaml:"run"`
	HTTP      string        `yaml:"http"`
	Exclusive bool          `yaml:"exclusive"`
	Timeout   time.Duration `yaml:"timeout"`
}

// Discord is a bot account on Discord.
type Discord struct {
	Token    Secret   `yaml:"token"`
	APIURL   string   `yaml:"api_url"`
	Channels []string `yaml:"channels"`
	Pace     Pace     `yaml:"pace"`
}

func (d *Discord) setDefaults() {
	*d = Discord{
		Token: Secret{source: "${DISCORD_TOKEN}"}, APIURL: "https://discord.com/api/v9/", Pace: Pace{5, time.Second},
	}
}

func (c *Config) validateChat() error {
	chat := c.Chat
	if chat == nil {
		return nil
	}
	invisible := func(r rune) bool { return unicode.IsSpace(r) || !unicode.IsGraphic(r) }
	switch {
	case len(chat.Name) > maxChatName:
		return c.Errorf("chat.name", "has more than %d bytes", maxChatName)
	case chat.Prefix == "" || len(chat.Prefix) > maxChatPrefix || strings.ContainsFunc(chat.Prefix, invisible):
		return c.Errorf("chat.prefix", `takes 1 to %d bytes without a space, in quotes, such as "!"`, maxChatPrefix)
	case len(chat.Order) > maxChatOrder:
		return c.Errorf("chat.order", "has more than %d names", maxChatOrder)
	case len(chat.Commands) > maxChatCommands:
		return c.Errorf("chat.commands", "has more than %d commands", maxChatCommands)
	}
	for i, name := range chat.Order {
		if name == "" || len(name) > maxChatName || slices.Contains(chat.Order[:i], name) {
			return c.Errorf(fmt.Sprint("chat.order.", i), "takes each bot's chat.name once")
		}
	}
	err := c.within("chat.turn", chat.Turn, 100*time.Millisecond, 30*time.Second)
	for _, name := range slices.Sorted(maps.Keys(chat.Commands)) {
		err = cmp.Or(err, c.validateCommand(name, chat.Commands[name]))
	}
	if chat.IRC != nil {
		err = cmp.Or(err, c.validateIRC("chat.irc", chat.IRC, maxChatChannels))
	}
	if chat.Discord != nil {
		err = cmp.Or(err, c.validateDiscord(chat.Discord))
	}
	return err
}

func (c *Config) validateCommand(name string, command Command) error {
	switch key := "chat.commands." + name; {
	case !isName(name) || name != strings.ToLower(name):
		return c.Errorf(key,
			"a command's name is up to 64 lower-case letters, digits, dots, dashes and underscores, without the prefix")
	case (command.Run == "") == (command.HTTP == ""):
		return c.Errorf(key, "takes exactly one of run and http")
	case command.HTTP != "" && !isHTTP(command.HTTP):
		return c.Errorf(key+".http", "takes a URL that starts with http:// or https://")
	default:
		return c.within(key+".timeout", command.Timeout, 0, 5*time.Minute)
	}
}

func (c *Config) validateDiscord(d *Discord) error {
	if !isHTTP(d.APIURL) {
		return c.Errorf("chat.discord.api_url", "takes an http or https URL")
	}
	d.APIURL = strings.TrimSuffix(d.APIURL, "/") + "/"
	if len(d.Channels) > maxChatChannels {
		return c.Errorf("chat.discord.channels", "has more than %d channels", maxChatChannels)
	}
	for i, id := range d.Channels {
		if _, err := strconv.ParseUint(id, 10, 64); err != nil {
			return c.Errorf(fmt.Sprint("chat.discord.channels.", i),
				"%.40q is not a channel's ID, which is a number", id)
		}
	}
	return c.validatePace("chat.discord.pace", d.Pace)
}

func (c *Config) chatSecrets() (list []nodeSecret) {
	if c.Chat != nil && c.Chat.IRC != nil {
		list = c.Chat.IRC.secrets("chat.irc")
	}
	if c.Chat != nil && c.Chat.Discord != nil {
		list = append(list, nodeSecret{"chat.discord.token", &c.Chat.Discord.Token, true})
	}
	return list
}
