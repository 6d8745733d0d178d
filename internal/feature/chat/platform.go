package chat

import (
	"context"
	"errors"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/irc"
)

// A platform is a chat service, such as IRC. It must not hold a lock of its own while it calls its session.
type platform interface {
	// run keeps the bot connected, and tells the session what happens.
	run(context.Context, *session)
	// describe adds who this bot now is to its presence.
	describe(*presence)
	// self is the identity that this bot now has.
	self() string
	// identity returns the name under which a bot's messages come, or "" if it has none.
	identity(*presence) string
	locate(p *presence, room string) location
	// say waits until a message can leave, and only then takes the one to send, if any.
	say(ctx context.Context, room string, take func() *pending) error
}

// newPlatforms returns the platforms that the config asks for, by name. A new one needs a platform_NAME.go,
// an entry here, a section in config.Chat, and a field in presence for who the bot is there.
func newPlatforms(b *Bot) (map[string]platform, error) {
	platforms := map[string]platform{}
	if b.chat.IRC != nil {
		login, err := b.Config.Login("chat.irc", b.chat.IRC)
		if err != nil {
			return nil, err
		}
		platforms["irc"] = newIRC(b, irc.Options{Login: login})
	}
	if b.chat.Discord != nil {
		platforms["discord"] = newDiscord(b)
	}
	return platforms, nil
}

// A location says whether a bot is in a room, and on whose word.
type location int

const (
	elsewhere location = iota
	claimed            // on the word of its own record, which outlasts it
	present            // on the word of the server, which comes in order with the commands
	absent             // likewise
)

// errTryAgain is wrapped by the error for a reply that can safely be sent again.
var errTryAgain = errors.New("not for now")

// A message is a line in a room, from anyone.
type message struct {
	request
	author string   // as platform.identity would give it
	bot    bool     // the platform says so
	texts  []string // its content, and then the other places for a mark
	stamp  time.Time
}
