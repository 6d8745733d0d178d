package irc

import "strconv"

// The numeric replies that the client acts on.
const (
	rplWelcome        = "001"
	rplMyInfo         = "004"
	rplISupport       = "005"
	rplEndOfMOTD      = "376"
	rplHostHidden     = "396"
	errNoMOTD         = "422"
	errErroneousNick  = "432"
	errNickInUse      = "433"
	errNickCollision  = "436"
	errUnavailable    = "437"
	errPasswdMismatch = "464"
	errYoureBanned    = "465"
	rplLoggedIn       = "900"
	errNickLocked     = "902"
	rplSASLSuccess    = "903"
	errSASLFail       = "904"
	errSASLTooLong    = "905"
)

// The replies that list who is in a channel.
const (
	RplNames      = "353"
	RplEndOfNames = "366"
)

// whyRefused puts the usual refusals of a JOIN in plain words.
func whyRefused(verb string) string {
	switch verb {
	case "403", "476", "479":
		return "no such channel"
	case "405":
		return "too many channels"
	case "470":
		return "forwarded to another channel"
	case "471":
		return "the channel is full"
	case "473":
		return "by invitation only"
	case "474":
		return "banned"
	case "475":
		return "its key is missing or wrong"
	case "477":
		return "it needs a registered nick"
	}
	return ""
}

// isPassing reports whether a refusal of a JOIN ends by itself: the channel is held after a
// netsplit, or joins have come too fast.
func isPassing(verb string) bool { return verb == errUnavailable || verb == "439" || verb == "480" }

// Muted returns the channel, if m says that the client may not speak in one. For a channel that
// the client has yet to join, it gets the event Refused instead.
func (m Message) Muted() (channel string, ok bool) {
	switch m.Verb {
	case "404", "415", "477", "489":
		return m.Param(1), IsChannel(m.Param(1))
	}
	return "", false
}

// isKnown reports whether a client that only listens can expect the command or reply.
func isKnown(verb string) bool {
	switch verb {
	case "PRIVMSG", "TAGMSG", "QUIT", "MODE", "TOPIC", "INVITE", "WALLOPS":
		return true
	}
	switch n, _ := strconv.Atoi(verb); n {
	case 2, 3, 4, 20, 42, 221, 372, 375, 900: // the greeting
		return true
	case 250, 251, 252, 253, 254, 255, 265, 266: // its statistics
		return true
	case 324, 328, 329, 331, 332, 333, 353, 366: // what follows a JOIN
		return true
	}
	return false
}
