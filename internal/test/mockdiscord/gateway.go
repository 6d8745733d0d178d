package mockdiscord

import (
	"encoding/json"
	"slices"
	"strings"

	"github.com/bwmarrin/discordgo"
	"github.com/gorilla/websocket"
)

// The gateway's operations.
const (
	opDispatch  = 0
	opHeartbeat = 1
	opIdentify  = 2
	opHello     = 10
	opAck       = 11
)

type frame struct {
	Op   int             `json:"op"`
	Type string          `json:"t,omitempty"`
	Seq  int             `json:"s,omitempty"`
	Data json.RawMessage `json:"d"`
}

// A session is written to under the server's lock.
type session struct {
	conn         *websocket.Conn
	user         string
	readsContent bool
	seq          int
}

func dispatch[T any](to *session, event string, data T) {
	to.seq++
	raw, _ := json.Marshal(data)                                 // plain data
	_ = to.conn.WriteJSON(frame{opDispatch, event, to.seq, raw}) // its reader notices
}

func (s *Server) attend(conn *websocket.Conn) {
	defer conn.Close()
	self := &session{conn: conn}
	err := conn.WriteJSON(frame{Op: opHello, Data: []byte(`{"heartbeat_interval": 41250}`)})
	for err == nil {
		var f frame
		err = conn.ReadJSON(&f)
		s.mu.Lock()
		switch {
		case err != nil:
			s.sessions = slices.DeleteFunc(s.sessions, func(other *session) bool { return other == self })
		case f.Op == opHeartbeat:
			_ = conn.WriteJSON(frame{Op: opAck}) // the next read notices
		case f.Op == opIdentify:
			s.identify(self, f.Data)
		}
		s.mu.Unlock()
	}
}

func (s *Server) identify(self *session, data []byte) {
	var who struct {
		Token   string           `json:"token"`
		Intents discordgo.Intent `json:"intents"`
	}
	err := json.Unmarshal(data, &who)
	user, known := strings.CutPrefix(who.Token, "Bot "+Token(""))
	if err != nil || !known {
		_ = self.conn.WriteMessage(websocket.CloseMessage, websocket.FormatCloseMessage(4004, "Authentication failed."))
		return
	}
	self.user, self.readsContent = user, who.Intents&discordgo.IntentMessageContent != 0
	s.sessions = append(s.sessions, self)
	account := &discordgo.User{ID: user, Bot: true}
	dispatch(self, "READY", discordgo.Ready{Version: 9, SessionID: "session-" + user, User: account})
	if !slices.Contains(s.kicked, user) {
		const everyone = discordgo.PermissionViewChannel | discordgo.PermissionSendMessages |
			discordgo.PermissionEmbedLinks
		dispatch(self, "GUILD_CREATE", discordgo.Guild{ID: Guild, SystemChannelID: Channel,
			Roles:   []*discordgo.Role{{ID: Guild, Permissions: everyone}},
			Members: []*discordgo.Member{{GuildID: Guild, User: account}},
			Threads: []*discordgo.Channel{{
				ID: Thread, GuildID: Guild, ParentID: Channel, Type: discordgo.ChannelTypeGuildPublicThread,
			}},
			Channels: []*discordgo.Channel{{ID: Channel, GuildID: Guild, Type: discordgo.ChannelTypeGuildText}}})
	}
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

// Drop closes every gateway connection.
func (s *Server) Drop() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, to := range s.sessions {
		_ = to.conn.Close()
	}
}
