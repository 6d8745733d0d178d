package chat

import (
	"strings"

	"github.com/bwaa-net/bwaa/internal/base/irc"
)

// An ircPlayback reads the old lines that a server plays back after a JOIN.
type ircPlayback struct {
	platform  *ircPlatform
	ref, room string // of the batch that is open
}

func (p *ircPlayback) read(m irc.Message) {
	state, f := p.platform.client.State(), p.platform.session
	switch ref, opens := strings.CutPrefix(m.Param(0), "+"); {
	case m.Verb == "PRIVMSG":
		old := message{author: string(m.Source), texts: []string{m.Param(1)}}
		old.room, old.mark = state.Fold(m.Param(0)), markOf(m.Tags["msgid"])
		f.recall(old)
	case m.Verb != "BATCH":
	case opens && (m.Param(1) == "chathistory" || m.Param(1) == "znc.in/playback"):
		p.ref, p.room = ref, state.Fold(m.Param(2))
	case ref == "-"+p.ref:
		f.releaseRecalled(p.room)
	}
}
