// Package mockdiscord is Discord's gateway and REST API, as far as chat uses them. It has
// one guild, with a channel of each kind.
package mockdiscord

import (
	"cmp"
	"encoding/json"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
	"unicode/utf8"

	"github.com/bwmarrin/discordgo"
	"github.com/gorilla/websocket"
)

// The IDs of the guild, and of the places to talk in.
const (
	Guild     = "100"
	Channel   = "200"
	Thread    = "201" // in Channel
	Stage     = "210"
	Media     = "220"
	MediaPost = "221" // in Media
	Direct    = "300" // a private conversation with the bot whose ID is Confidant
	Confidant = "10"
)

// Token returns the token of the bot with that user ID.
func Token(user string) string { return "discord-token-" + user }

// A Post is a bot's message.
type Post struct {
	*discordgo.Message
	Pings bool // it did not rule out mentions
	nonce string
}

// A Server serves the API under /api/v9/. The zero Server is ready.
type Server struct {
	Heartbeat time.Duration    // 0 for Discord's own
	Denied    map[string]int64 // the permissions that each bot lacks
	Admin     string           // a bot whose only permission is Administrator

	mu       sync.Mutex
	sessions []*session
	posts    []Post
	lastID   uint64
	limited  map[string]int // how many more of a bot's posts get a 429
	kicked   []string
	history  []*discordgo.Message
	accounts map[string]*account
}

func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	user, authorised := strings.CutPrefix(r.Header.Get("Authorization"), "Bot "+Token(""))
	route := r.Method + " " + r.URL.Path
	channel := strings.TrimSuffix(strings.TrimPrefix(r.URL.Path, "/api/v9/channels/"), "/messages")
	known := slices.Contains([]string{Channel, Thread, Stage, MediaPost, Direct}, channel)
	switch socket := "ws://" + r.Host + "/socket"; {
	case route == "GET /api/v9/gateway":
		respond(w, http.StatusOK, discordgo.GatewayBotResponse{URL: socket})
	case route == "GET /socket/" || route == "GET /resume/":
		if conn, err := new(websocket.Upgrader).Upgrade(w, r, nil); err == nil {
			s.attend(conn, r)
		}
	case !authorised:
		respond(w, http.StatusUnauthorized, problem{Message: "401: Unauthorized"})
	case route == "GET /api/v9/users/@me":
		respond(w, http.StatusOK, discordgo.User{ID: user, Bot: true})
	case route == "GET /api/v9/gateway/bot":
		respond(w, http.StatusOK, discordgo.GatewayBotResponse{URL: socket, SessionStartLimit: s.startLimit(user)})
	case known && r.Method == http.MethodGet:
		s.list(w, r, user, channel)
	case known && r.Method == http.MethodPost:
		s.post(w, r, user, channel)
	default:
		respond(w, http.StatusNotFound, problem{Message: "404: Not Found"})
	}
}

type problem struct {
	Message    string  `json:"message"`
	RetryAfter float64 `json:"retry_after,omitempty"`
}

func respond[T any](w http.ResponseWriter, status int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // a caller that left needs no reply
}

func (s *Server) post(w http.ResponseWriter, r *http.Request, user, channel string) {
	var body struct {
		Content      string                            `json:"content"`
		Embeds       []*discordgo.MessageEmbed         `json:"embeds"`
		Mentions     *discordgo.MessageAllowedMentions `json:"allowed_mentions"`
		Nonce        string                            `json:"nonce"`
		EnforceNonce bool                              `json:"enforce_nonce"`
	}
	err := json.NewDecoder(r.Body).Decode(&body)
	long := utf8.RuneCountInString(body.Content) > 2000 || len(body.Nonce) > 25 || slices.ContainsFunc(body.Embeds,
		func(e *discordgo.MessageEmbed) bool {
			return utf8.RuneCountInString(e.Title) > 256 || utf8.RuneCountInString(e.Description) > 4096
		})
	s.mu.Lock()
	defer s.mu.Unlock()
	earlier := slices.IndexFunc(s.posts, func(p Post) bool { return p.Author.ID == user && p.nonce == body.Nonce })
	switch {
	case err != nil || long || body.Content == "" && len(body.Embeds) == 0:
		respond(w, http.StatusBadRequest, problem{Message: "Invalid Form Body"})
	case slices.Contains(s.kicked, user):
		respond(w, http.StatusForbidden, problem{Message: "Missing Access"})
	case s.Denied[user]&toSend(channel) != 0:
		s.account(user).Forbidden++
		respond(w, http.StatusForbidden, problem{Message: "Missing Permissions"})
	case s.limited[user] > 0:
		s.limited[user]--
		respond(w, http.StatusTooManyRequests, problem{"You are being rate limited.", 0.1})
	case body.EnforceNonce && earlier >= 0:
		respond(w, http.StatusOK, s.posts[earlier].Message)
	default:
		m := s.create(channel, &discordgo.User{ID: user, Bot: true}, body.Content, body.Embeds)
		s.posts = append(s.posts, Post{
			m, body.Mentions == nil || body.Mentions.Parse == nil || len(body.Mentions.Parse) > 0, body.Nonce,
		})
		respond(w, http.StatusOK, m)
	}
}

func toSend(channel string) int64 {
	if channel == Thread || channel == MediaPost {
		return discordgo.PermissionSendMessagesInThreads
	}
	return discordgo.PermissionSendMessages
}

// list gives the messages that follow one, newest first. Without the permission there are none, and no error.
func (s *Server) list(w http.ResponseWriter, r *http.Request, user, channel string) {
	limit, err := strconv.Atoi(cmp.Or(r.FormValue("limit"), "50"))
	if err != nil || limit < 1 || limit > 100 {
		respond(w, http.StatusBadRequest, problem{Message: "Invalid Form Body"})
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	page := []wireMessage{}
	for _, m := range s.history {
		// All IDs have as many digits.
		if m.ChannelID == channel && m.ID > r.FormValue("after") && len(page) < limit &&
			s.Denied[user]&discordgo.PermissionReadMessageHistory == 0 {
			old := onWire(*m)
			old.GuildID = ""
			page = append(page, old)
		}
	}
	slices.Reverse(page)
	respond(w, http.StatusOK, page)
}

type wireMessage struct {
	discordgo.Message
	Referenced json.RawMessage `json:"referenced_message,omitempty"`
}

// onWire makes each message that ends in "^" a reply to one with components that discordgo does not know.
func onWire(m discordgo.Message) wireMessage {
	out := wireMessage{Message: m}
	if strings.HasSuffix(m.Content, "^") {
		out.Referenced = []byte(`{"id": "1", "components": [{"type": 17, "components": [{"type": 10}]}]}`)
	}
	return out
}

// create gives every message the same ID modulo 256, which is the worst that Discord can do.
func (s *Server) create(
	channel string, author *discordgo.User, content string, embeds []*discordgo.MessageEmbed,
) *discordgo.Message {
	s.lastID = max(s.lastID, 1<<60+0b10110001) + 256
	m := &discordgo.Message{ID: strconv.FormatUint(s.lastID, 10), GuildID: Guild, ChannelID: channel,
		Author: author, Content: content, Embeds: embeds, Timestamp: time.Now()}
	if channel == Direct {
		m.GuildID = ""
	}
	s.history = append(s.history, m)
	for _, to := range s.sessions {
		seen := *m
		if !to.readsContent && to.user != author.ID {
			seen.Content, seen.Embeds = "", nil
		}
		if channel == Direct && to.user == Confidant || channel != Direct && !slices.Contains(s.kicked, to.user) {
			dispatch(to, "MESSAGE_CREATE", onWire(seen))
		}
	}
	return m
}

// Say posts a message from someone who is not one of the sessions, and returns its ID.
func (s *Server) Say(channel string, author discordgo.User, content string) uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.create(channel, &author, content, nil)
	return s.lastID
}

// Posts lists what the bots have posted.
func (s *Server) Posts() []Post {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.posts)
}

// Limit answers a bot's next posts with status 429.
func (s *Server) Limit(user string, posts int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.limited == nil {
		s.limited = map[string]int{}
	}
	s.limited[user] = posts
}
