package mockdiscord

import (
	"cmp"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/bwmarrin/discordgo"
	"github.com/gorilla/websocket"
)

// The gateway's operations.
const (
	opDispatch       = 0
	opHeartbeat      = 1
	opIdentify       = 2
	opResume         = 6
	opReconnect      = 7
	opInvalidSession = 9
	opHello          = 10
	opAck            = 11
)

type frame struct {
	Op   int             `json:"op"`
	Type string          `json:"t,omitempty"`
	Seq  int             `json:"s,omitempty"`
	Data json.RawMessage `json:"d"`
}

// A session is written to under the server's lock. It keeps its events, for a resume.
type session struct {
	conn         *websocket.Conn // nil while it has none
	silent       bool            // its connection is open, but nothing comes through
	id, user     string
	readsContent bool
	events       []frame
}

func (to *session) send(f frame) {
	if to.conn != nil && !to.silent {
		_ = to.conn.WriteJSON(f) // its reader notices
	}
}

func dispatch[T any](to *session, event string, data T) {
	raw, _ := json.Marshal(data) // plain data
	f := frame{opDispatch, event, len(to.events) + 1, raw}
	to.events = append(to.events, f)
	to.send(f)
}

func hangUp(conn *websocket.Conn, code int) {
	_ = conn.WriteMessage(websocket.CloseMessage, websocket.FormatCloseMessage(code, "")) // its reader notices
}

// A login is the data of an identify or a resume.
type login struct {
	Token   string           `json:"token"`
	Intents discordgo.Intent `json:"intents"`
	ID      string           `json:"session_id"`
	Seq     int              `json:"seq"`
}

func (s *Server) attend(conn *websocket.Conn, r *http.Request) {
	defer conn.Close()
	self := &session{conn: conn}
	interval := cmp.Or(s.Heartbeat.Milliseconds(), 41250)
	err := conn.WriteJSON(frame{Op: opHello, Data: fmt.Appendf(nil, `{"heartbeat_interval": %d}`, interval)})
	for err == nil {
		var f frame
		var who login
		err = conn.ReadJSON(&f)
		_ = json.Unmarshal(f.Data, &who) // without a token it is turned down
		user, known := strings.CutPrefix(strings.TrimPrefix(who.Token, "Bot "), Token(""))
		s.mu.Lock()
		switch {
		case self.conn != conn: // the session has moved on
		case websocket.IsCloseError(err, websocket.CloseNormalClosure, websocket.CloseGoingAway):
			s.sessions = slices.DeleteFunc(s.sessions, func(other *session) bool { return other == self })
		case err != nil:
			self.conn = nil
		case f.Op == opHeartbeat:
			self.send(frame{Op: opAck})
		case f.Op != opIdentify && f.Op != opResume:
			hangUp(conn, 4001)
		case !known:
			hangUp(conn, 4004)
		case f.Op == opIdentify:
			s.identify(self, user, who, r.Host)
		default:
			self = s.resume(self, user, who, r.URL.Path)
		}
		s.mu.Unlock()
	}
}

var invalidSession = frame{Op: opInvalidSession, Data: []byte("false")}

func (s *Server) resume(fresh *session, user string, who login, path string) *session {
	i := slices.IndexFunc(s.sessions, func(old *session) bool { return old.id == who.ID && old.user == user })
	if i < 0 || path != "/resume/" {
		fresh.send(invalidSession)
		return fresh
	}
	old := s.sessions[i]
	if who.Seq < 0 || who.Seq > len(old.events) {
		hangUp(fresh.conn, 4007)
		return fresh
	}
	s.account(user).Resumes++
	old.conn, old.silent = fresh.conn, false
	for _, f := range old.events[who.Seq:] {
		if f.Type != "RESUMED" {
			old.send(f)
		}
	}
	dispatch(old, "RESUMED", struct{}{})
	return old
}

func (s *Server) identify(self *session, user string, who login, host string) {
	a := s.account(user)
	if a.Identifies++; a.refusal != 0 {
		hangUp(self.conn, a.refusal)
		return
	}
	if time.Since(a.started) < 5*time.Second {
		a.TooSoon++
		self.send(invalidSession)
		return
	}
	a.started = time.Now()
	self.id, self.user = rand.Text(), user
	self.readsContent = who.Intents&discordgo.IntentMessageContent != 0
	s.sessions = append(s.sessions, self)
	bot := &discordgo.User{ID: user, Bot: true}
	dispatch(self, "READY", struct {
		discordgo.Ready
		URL string `json:"resume_gateway_url"`
	}{discordgo.Ready{Version: 9, SessionID: self.id, User: bot}, "ws://" + host + "/resume"})
	if slices.Contains(s.kicked, user) {
		return
	}
	const everyone = discordgo.PermissionViewChannel | discordgo.PermissionSendMessages |
		discordgo.PermissionEmbedLinks | discordgo.PermissionSendMessagesInThreads |
		discordgo.PermissionReadMessageHistory | discordgo.PermissionVoiceConnect
	may := everyone &^ s.Denied[user]
	if user == s.Admin {
		may = discordgo.PermissionAdministrator
	}
	dispatch(self, "GUILD_CREATE", discordgo.Guild{ID: Guild, SystemChannelID: Channel,
		Roles:   []*discordgo.Role{{ID: Guild, Permissions: may}},
		Members: []*discordgo.Member{{User: bot}},
		Threads: []*discordgo.Channel{
			{ID: Thread, GuildID: Guild, ParentID: Channel, Type: discordgo.ChannelTypeGuildPublicThread},
			{ID: MediaPost, GuildID: Guild, ParentID: Media, Type: discordgo.ChannelTypeGuildPublicThread},
		},
		Channels: []*discordgo.Channel{
			{ID: Channel, Type: discordgo.ChannelTypeGuildText},
			{ID: Stage, Type: discordgo.ChannelTypeGuildStageVoice},
			{ID: Media, Type: discordgo.ChannelTypeGuildMedia},
		}})
}

// Kick removes a bot from the guild.
func (s *Server) Kick(user string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.kicked = append(s.kicked, user)
	for _, to := range s.sessions {
		if to.user == user {
			dispatch(to, "GUILD_DELETE", discordgo.Guild{ID: Guild})
		}
	}
}

// Drop closes every gateway connection. The sessions can be resumed.
func (s *Server) Drop() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, to := range s.sessions {
		if to.conn != nil {
			_ = to.conn.Close()
		}
	}
}

// A Fault is something that the gateway does to a session.
type Fault int

// After each fault, nothing more comes on that connection.
const (
	Silence    Fault = iota // the connection stays open
	Reconnect               // opcode 7
	Interrupt               // opcode 9, with leave to resume
	Invalidate              // opcode 9, without
	TimeOut                 // close code 4009
)

// Break does that to each of a bot's sessions.
func (s *Server) Break(user string, fault Fault) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.sessions = slices.DeleteFunc(s.sessions, func(to *session) bool {
		if to.user != user || to.conn == nil {
			return false
		}
		switch fault {
		case Silence:
		case Reconnect:
			to.send(frame{Op: opReconnect})
		case Interrupt:
			to.send(frame{Op: opInvalidSession, Data: []byte("true")})
		case Invalidate:
			to.send(invalidSession)
		case TimeOut:
			hangUp(to.conn, 4009)
		}
		to.silent = true
		return fault == Invalidate || fault == TimeOut
	})
}
