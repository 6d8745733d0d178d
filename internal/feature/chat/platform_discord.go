package chat

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/bwmarrin/discordgo"
	"github.com/gorilla/websocket"

	"github.com/bwaa-net/bwaa/internal/base/retry"
)

const (
	// maxDiscordChannels keeps a bot's record within its limit.
	maxDiscordChannels = 5000
	discordTimeout     = 20 * time.Second
	// directRoom stands for all private conversations, which bots that share an account all see.
	directRoom = "direct"
)

// discordPlatform is a bot's Discord session. Its rooms are the channels' IDs, and directRoom.
type discordPlatform struct {
	bot     *Bot
	session *session
	rest    *discordgo.Session // never opened, so it outlasts the gateway's
	pace    pacer

	mu    sync.Mutex
	user  string
	rooms map[string]discordRoom
}

type discordRoom struct{ news, embeds bool }

// roomTypes are the channels that have messages, or threads with messages.
var roomTypes = []discordgo.ChannelType{
	discordgo.ChannelTypeGuildText, discordgo.ChannelTypeGuildNews,
	discordgo.ChannelTypeGuildVoice, discordgo.ChannelTypeGuildForum,
}

func newDiscord(b *Bot) *discordPlatform {
	d := &discordPlatform{bot: b, pace: pacer{pace: b.chat.Discord.Pace}}
	d.rest = d.newSession()
	return d
}

func (d *discordPlatform) newSession() *discordgo.Session {
	s, _ := discordgo.New("Bot " + d.bot.chat.Discord.Token.Value()) // it has no failure
	s.Client = &http.Client{Timeout: discordTimeout, Transport: rebase(d.bot.chat.Discord.APIURL)}
	s.Identify.Intents = discordgo.IntentGuilds | discordgo.IntentGuildMessages |
		discordgo.IntentDirectMessages | discordgo.IntentMessageContent
	s.SyncEvents = true // a reply must not overtake its command
	// The library's own retries would send a reply after its turn, and reconnect for ever.
	s.ShouldRetryOnRateLimit, s.MaxRestRetries, s.ShouldReconnectOnError = false, 0, false
	s.LogLevel = -1
	return s
}

func (d *discordPlatform) run(ctx context.Context, f *session) {
	d.session = f
	// Discord resets the token of a bot that starts 1,000 sessions in a day.
	backoff := retry.Backoff{Min: time.Second, Max: 5 * time.Minute}
	for {
		began := time.Now()
		err := d.attend(ctx)
		if d.setRooms("", nil); ctx.Err() != nil {
			return
		}
		if closed, ok := errors.AsType[*websocket.CloseError](err); ok && closed.Code == 4014 {
			err = errors.New("the application lacks the Message Content intent; " +
				"switch it on in Discord's developer portal")
		}
		d.bot.Health.Warn("chat-discord", "chat is not connected to Discord: %v", err)
		if time.Since(began) > backoff.Max {
			backoff.Reset()
		}
		if !backoff.Wait(ctx) {
			return
		}
	}
}

// attend runs one gateway session. It is never resumed: the replayed commands would be
// ones that the other bots have dealt with.
func (d *discordPlatform) attend(ctx context.Context) error {
	ctx, end := context.WithCancelCause(ctx)
	var events sync.Mutex
	defer func() {
		end(nil)
		events.Lock() // no handler is left running
		defer events.Unlock()
	}()
	s := d.newSession()
	s.Dialer = &websocket.Dialer{Proxy: http.ProxyFromEnvironment, HandshakeTimeout: discordTimeout,
		// The library takes no context, so closing its socket is the way to stop it.
		NetDial: func(network, addr string) (net.Conn, error) {
			conn, err := new(net.Dialer).DialContext(ctx, network, addr)
			if err == nil {
				context.AfterFunc(ctx, func() { _ = conn.Close() })
			}
			return conn, err
		}}
	s.AddHandler(func(s *discordgo.Session, event any) {
		events.Lock()
		defer events.Unlock()
		if _, lost := event.(*discordgo.Disconnect); lost {
			end(errors.New("the gateway closed the connection"))
		} else if ctx.Err() == nil {
			d.handle(s.State, event)
		}
	})
	slow := time.AfterFunc(discordTimeout, func() {
		end(fmt.Errorf("the gateway was not ready in %v", discordTimeout))
	})
	go func() {
		defer slow.Stop()
		if err := s.Open(); err != nil {
			end(err)
		}
	}()
	<-ctx.Done()
	return context.Cause(ctx)
}

func (d *discordPlatform) handle(state *discordgo.State, event any) {
	switch e := event.(type) {
	case *discordgo.MessageCreate:
		d.hear(state, e.Message)
	case *discordgo.Ready:
		d.bot.Health.Clear("chat-discord")
		d.survey(state)
	case *discordgo.GuildCreate, *discordgo.GuildUpdate, *discordgo.GuildDelete, *discordgo.GuildMemberUpdate,
		*discordgo.GuildRoleUpdate, *discordgo.GuildRoleDelete,
		*discordgo.ChannelCreate, *discordgo.ChannelUpdate, *discordgo.ChannelDelete:
		d.survey(state)
	}
}

// survey finds the channels in which the bot may read and write. Only the goroutine that
// calls it changes the state.
func (d *discordPlatform) survey(state *discordgo.State) {
	if state.User == nil {
		return
	}
	const needed = discordgo.PermissionViewChannel | discordgo.PermissionSendMessages
	chosen, rooms := d.bot.chat.Discord.Channels, map[string]discordRoom{directRoom: {embeds: true}}
	var tooMany error
	for _, guild := range state.Guilds {
		for _, c := range guild.Channels {
			may, _ := state.UserChannelPermissions(state.User.ID, c.ID) // none if they are unknown
			switch {
			case !slices.Contains(roomTypes, c.Type):
			case may&needed != needed || len(chosen) > 0 && !slices.Contains(chosen, c.ID):
			case len(rooms) > maxDiscordChannels:
				tooMany = fmt.Errorf("it serves %d; choose some with chat.discord.channels", maxDiscordChannels)
			default:
				news := c.ID == guild.SystemChannelID || len(chosen) > 0 && c.Type != discordgo.ChannelTypeGuildForum
				rooms[c.ID] = discordRoom{news, may&discordgo.PermissionEmbedLinks != 0}
			}
		}
	}
	d.bot.Health.Set("chat-discord-channels", "chat is in too many Discord channels", tooMany)
	d.setRooms(state.User.ID, rooms)
}

func (d *discordPlatform) setRooms(user string, rooms map[string]discordRoom) {
	d.mu.Lock()
	old := d.rooms
	d.user, d.rooms = user, rooms
	d.mu.Unlock()
	for id := range old {
		if _, stays := rooms[id]; !stays {
			d.session.leave(id)
		}
	}
	for id, room := range rooms {
		if before, had := old[id]; !had || before != room {
			d.session.enter(id, room.news)
		}
	}
	d.bot.moved.Ring()
}

func (d *discordPlatform) describe(p *presence) {
	d.mu.Lock()
	defer d.mu.Unlock()
	p.Discord = discordPresence{d.user, slices.Sorted(maps.Keys(d.rooms))}
}

func (d *discordPlatform) self() string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.user
}

func (d *discordPlatform) identity(p *presence) string { return p.Discord.User }

func (d *discordPlatform) locate(p *presence, room string) location {
	_, found := slices.BinarySearch(p.Discord.Channels, room)
	if found && (room != directRoom || p.Discord.User == d.self()) {
		return claimed
	}
	return elsewhere
}

func (d *discordPlatform) hear(state *discordgo.State, m *discordgo.Message) {
	id, err := strconv.ParseUint(m.ID, 10, 64)
	if err != nil || m.Author == nil {
		return
	}
	fromBot := m.Author.Bot || m.WebhookID != ""
	heard := message{author: m.Author.ID, bot: fromBot, texts: markPlaces(m), stamp: m.Timestamp}
	heard.request = request{room: m.ChannelID, sender: m.Author.ID, mark: snowflakeMark(id), unique: true}
	if m.GuildID == "" {
		heard.room, heard.aside = directRoom, m.ChannelID
	} else if c, err := state.Channel(m.ChannelID); err == nil && c.IsThread() {
		heard.room, heard.aside = c.ParentID, m.ChannelID
	}
	d.session.hear(heard)
}
