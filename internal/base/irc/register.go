package irc

import (
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
)

const (
	username  = "bwaa"
	maxNicks  = 10 // tried in one session
	saslChunk = 400
)

// A greeting is how far a session's registration has come.
type greeting struct {
	welcomed bool
	loggedIn bool
	caps     []string // offered, and of use
	asked    string   // the last nick
	nicks    int
	yielded  bool // it has given up a nick that someone has registered

	identifying    time.Time // when NickServ was sent the password
	mergesAccounts bool      // the server makes one user of an account's connections
}

func (s *session) greet() {
	opts := s.client.opts
	s.queue("CAP", "LS", "302")
	if opts.Password != "" {
		s.queue("PASS", opts.Password)
	}
	s.askNick(opts.Nick[:min(len(opts.Nick), s.nickLimit())])
	s.queue("USER", username, "0", "*", username)
}

func (s *session) nickLimit() int { return cmp.Or(max(s.client.nickLen, 0), MaxNick) }

func (s *session) askNick(nick string) {
	s.asked = nick
	s.nicks++
	s.queue("NICK", nick)
}

func (s *session) askVariant() { s.askNick(variant(s.client.opts.Nick, s.nickLimit())) }

// register takes in the messages that settle who the client is.
func (s *session) register(m Message) (event Event, err error) {
	event.Kind = Heard
	switch m.Verb {
	case "CAP":
		err = s.negotiate(m)
	case "AUTHENTICATE":
		s.authenticate()
	case rplSASLSuccess:
		event = s.logIn()
		s.queue("CAP", "END")
	case rplLoggedIn:
		event = s.logIn()
	case rplMyInfo:
		s.mergesAccounts = hasAny(m.Param(2), "ergo", "oragono")
		s.Shared = s.Shared || s.mergesAccounts && s.loggedIn
	case errNickLocked, errSASLFail, errSASLTooLong:
		err = fmt.Errorf("SASL failed: %s", m.Text())
	case errPasswdMismatch, errYoureBanned:
		err = turnedAway("the server refuses this client", m.Text())
	case errErroneousNick, errNickInUse, errNickCollision, errUnavailable:
		err = s.nickRefused(m)
	case rplWelcome:
		if s.client.opts.mechanism() != "" && !s.loggedIn {
			return event, errNoSASL
		}
		// The pong marks the end of the greeting on a server that sends no message of the day.
		s.welcomed, s.Self, s.pinged = true, Source(m.Param(0)), time.Now()
		s.queue("PING", pingToken)
	case rplISupport:
		s.learn(m.Params[min(1, len(m.Params)):])
		s.client.nickLen = cmp.Or(s.NickLen, s.client.nickLen)
	case "NICK":
		if s.isSelf(m.Source.Nick()) {
			s.Self = Source(m.Param(0)) + s.Self[len(s.Self.Nick()):]
			event.Kind = Renamed
		}
	case rplHostHidden:
		if nick, user, _ := s.Self.Split(); user != "" {
			if s.Self = Source(nick + "!" + m.Param(1)); !strings.Contains(m.Param(1), "@") {
				s.Self = Source(nick + "!" + user + "@" + m.Param(1))
			}
			event.Kind = Renamed
		}
	case "NOTICE":
		if strings.EqualFold(m.Source.Nick(), "NickServ") && s.isSelf(m.Param(0)) {
			return s.hearNickServ(m.Text())
		}
	default:
		if !isKnown(m.Verb) {
			event = Event{Kind: Unknown, Reason: Message{Verb: m.Verb, Params: m.Params}.String()}
		}
	}
	return event, err
}

// nickRefused tries another nick. A server states its NICKLEN only after the welcome,
// so before that the limit is worked out from how it refuses.
func (s *session) nickRefused(m Message) error {
	switch refused := m.Param(1); {
	case s.nicks >= maxNicks && s.welcomed:
		return nil // the one that it has will do
	case s.nicks >= maxNicks:
		return fmt.Errorf("the server took none of %d nicks: %s", s.nicks, m.Text())
	case m.Verb == errErroneousNick && len(s.asked) > classicNickLen:
		s.client.nickLen = classicNickLen
	case len(refused) < len(s.asked) && strings.HasPrefix(s.asked, refused):
		s.client.nickLen = len(refused)
	}
	s.askVariant()
	return nil
}

// becomeReady ends the greeting, the first time that it is called after the welcome.
func (s *session) becomeReady() Event {
	if s.ready || !s.welcomed {
		return Event{Kind: Heard}
	}
	ready := Event{Kind: Ready}
	if s.needsNickServ() { // before any JOIN, since channels may ask for an account, and would see the bare host
		if s.identifying.IsZero() {
			s.identify()
		}
		if time.Since(s.identifying) < nickServPatience {
			return Event{Kind: Heard}
		}
		ready.Reason = "NickServ has not confirmed the login"
	}
	if s.nicks > 1 && len(s.asked) > s.nickLimit() {
		s.askVariant() // the server has cut off the digits
	}
	s.ready = true
	s.client.changed.Ring()
	return ready
}

var errNoSASL = errors.New("the server does not offer SASL; log in with nickserv or client_cert instead")

func (s *session) negotiate(m Message) error {
	mechanism := s.client.opts.mechanism()
	sasl := mechanism != ""
	switch strings.ToUpper(m.Param(1)) {
	case "LS":
		for offer := range strings.FieldsSeq(m.Text()) {
			name, value, _ := strings.Cut(offer, "=")
			wanted := name == "message-tags" || name == "server-time" || name == "batch"
			switch name {
			case "sasl":
				if wanted = sasl; sasl && value != "" && !slices.Contains(strings.Split(value, ","), mechanism) {
					return fmt.Errorf("the server does not offer SASL %s, only %.100s", mechanism, value)
				}
			case "twitch.tv/membership":
				wanted, s.Twitch, s.Shared = true, true, true
			}
			if wanted && !slices.Contains(s.caps, name) {
				s.caps = append(s.caps, name)
			}
		}
		switch more := len(m.Params) > 3 && m.Param(2) == "*"; {
		case more:
		case sasl && !slices.Contains(s.caps, "sasl"):
			return errNoSASL
		case len(s.caps) == 0:
			s.queue("CAP", "END")
		default:
			s.queue("CAP", "REQ", strings.Join(s.caps, " "))
		}
	case "ACK":
		if sasl {
			s.queue("AUTHENTICATE", mechanism)
		} else {
			s.queue("CAP", "END")
		}
	case "NAK":
		s.queue("CAP", "END")
	}
	return nil
}

func (s *session) authenticate() {
	opts := s.client.opts
	if opts.mechanism() == "" || s.loggedIn {
		return
	}
	if opts.SASLExternal {
		s.queue("AUTHENTICATE", "+") // the account is the certificate's
		return
	}
	rest := base64.StdEncoding.EncodeToString([]byte("\x00" + opts.SASLUser + "\x00" + opts.SASLPassword))
	for ; len(rest) >= saslChunk; rest = rest[saslChunk:] {
		s.queue("AUTHENTICATE", rest[:saslChunk])
	}
	s.queue("AUTHENTICATE", cmp.Or(rest, "+"))
}
