// Package irc is a small IRC client: one connection that registers, stays in its
// channels, paces what it sends, and comes back when it is lost.
package irc

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
	"unicode/utf8"
)

// The sizes of a line, in bytes.
const (
	MaxLine = 512  // with its CRLF, without its tags
	maxTags = 8191 // on top of that
)

// A Message is one line of the protocol.
type Message struct {
	Tags   map[string]string
	Source Source
	Verb   string
	Params []string
}

// A Source is a server's name, or nick!user@host.
type Source string

// Split returns the parts of a source. Those that it lacks are empty.
func (s Source) Split() (nick, user, host string) {
	rest, host, _ := strings.Cut(string(s), "@")
	nick, user, _ = strings.Cut(rest, "!")
	return nick, user, host
}

// Nick returns the first part of a source.
func (s Source) Nick() string {
	nick, _, _ := s.Split()
	return nick
}

// Param returns a parameter, or "" if there are too few.
func (m Message) Param(i int) string {
	if i < 0 || i >= len(m.Params) {
		return ""
	}
	return m.Params[i]
}

// Text returns the last parameter.
func (m Message) Text() string { return m.Param(len(m.Params) - 1) }

// Time returns when the server says that it got the message, if it says.
func (m Message) Time() (time.Time, bool) {
	stamp, ok := m.Tags["time"]
	if !ok {
		return time.Time{}, false
	}
	at, err := time.Parse(time.RFC3339Nano, stamp)
	return at, err == nil
}

// Parse reads a line without its line end. What it returns is valid UTF-8.
func Parse(line string) (m Message, err error) {
	if tagged, ok := strings.CutPrefix(line, "@"); ok {
		var tags string
		tags, line = word(tagged)
		m.Tags = parseTags(decode(tags))
	}
	if sourced, ok := strings.CutPrefix(line, ":"); ok {
		var source string
		source, line = word(sourced)
		m.Source = Source(decode(source))
	}
	if m.Verb, line = word(line); !isVerb(m.Verb) {
		return Message{}, errors.New("the line has no command")
	}
	for line != "" {
		param, trailing := strings.CutPrefix(line, ":")
		if trailing {
			line = ""
		} else {
			param, line = word(line)
		}
		m.Params = append(m.Params, decode(param))
	}
	return m, nil
}

func word(s string) (first, rest string) {
	first, rest, _ = strings.Cut(s, " ")
	return first, strings.TrimLeft(rest, " ")
}

func isVerb(s string) bool {
	return s != "" && !strings.ContainsFunc(s, func(r rune) bool { return !isLetter(r) && !isDigit(r) })
}

// decode takes text that is not UTF-8 for Latin-1. It works on one parameter at a time,
// so that one user's encoding does not change the name of the channel.
func decode(s string) string {
	if utf8.ValidString(s) {
		return s
	}
	// Servers cut long lines at a byte, which may be within a character.
	for cut := len(s) - 1; cut > 0 && cut > len(s)-utf8.UTFMax; cut-- {
		head := s[:cut]
		if !utf8.FullRuneInString(s[cut:]) && utf8.ValidString(head) && utf8.RuneCountInString(head) < cut {
			return head + string(utf8.RuneError)
		}
	}
	runes := make([]rune, len(s))
	for i := range len(s) {
		runes[i] = rune(s[i])
	}
	return string(runes)
}

var (
	escapeTag   = strings.NewReplacer(`\`, `\\`, ";", `\:`, " ", `\s`, "\r", `\r`, "\n", `\n`)
	unescapeTag = strings.NewReplacer(`\\`, `\`, `\:`, ";", `\s`, " ", `\r`, "\r", `\n`, "\n", `\`, "")
)

func parseTags(text string) map[string]string {
	tags := map[string]string{}
	for tag := range strings.SplitSeq(text, ";") {
		if name, value, _ := strings.Cut(tag, "="); name != "" {
			tags[name] = unescapeTag.Replace(value)
		}
	}
	return tags
}

// String returns the line without its line end, and checks nothing.
func (m Message) String() string {
	var words []string
	if len(m.Tags) > 0 {
		tags := slices.Sorted(maps.Keys(m.Tags))
		for i, name := range tags {
			if value := m.Tags[name]; value != "" {
				tags[i] += "=" + escapeTag.Replace(value)
			}
		}
		words = append(words, "@"+strings.Join(tags, ";"))
	}
	if m.Source != "" {
		words = append(words, ":"+string(m.Source))
	}
	words = append(append(words, m.Verb), m.Params...)
	if len(m.Params) > 0 && !isMiddle(m.Text()) {
		words[len(words)-1] = ":" + m.Text()
	}
	return strings.Join(words, " ")
}

func isMiddle(param string) bool {
	return param != "" && param[0] != ':' && !strings.Contains(param, " ")
}

// encode returns a command as it goes on the wire. Everything that the client sends
// passes here, so no parameter can become two, or start a line of its own.
func encode(verb string, params ...string) (string, error) {
	for i, param := range params {
		if strings.ContainsAny(param, "\r\n\x00") || i < len(params)-1 && !isMiddle(param) {
			return "", fmt.Errorf("parameter %d of %s would break the line", i+1, verb)
		}
	}
	line := Message{Verb: verb, Params: params}.String() + "\r\n"
	if len(line) > MaxLine {
		return "", fmt.Errorf("a line has at most %d bytes, and this %s has %d", MaxLine, verb, len(line))
	}
	return line, nil
}
