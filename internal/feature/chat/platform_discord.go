package chat

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/bwmarrin/discordgo"

	"github.com/bwaa-net/bwaa/internal/base/retry"
)

const (
	// maxDiscordChannels keeps a bot's record within its limit.
	maxDiscordChannels = 5000
	discordTimeout     = 20 * time.Second
	// directRoom stands for all private conversations, which bots that share an account all see.
	directRoom = "direct"
	// threadsSuffix makes a channel's ID into the room of all its threads, which take another permission.
	threadsSuffix = "/threads"
)

// discordPlatform is a bot's Discord session. Its rooms are the channels, their threads, and directRoom.
type discordPlatform struct {
	bot     *Bot
	session *session
	rest    *discordgo.Session // never opened
	pace    pacer
	holding sync.WaitGroup // the ticket, for a while after a session's start

	// Only run's goroutine uses these.
	gateway gateway
	state   *discordgo.State
	live    bool              // the connection has caught up
	entered func(room string) // on this connection

	mu     sync.Mutex
	user   string
	rooms  map[string]discordRoom
	ticket ticket
}

type discordRoom struct{ news, embeds bool }

func newDiscord(b *Bot) *discordPlatform {
	token := b.chat.Discord.Token.Value()
	rest, _ := discordgo.New("Bot " + token) // it has no failure
	rest.Client = &http.Client{Timeout: discordTimeout, Transport: rebase(b.chat.Discord.APIURL)}
	// The library's own retries would send a reply after its turn.
	rest.ShouldRetryOnRateLimit, rest.MaxRestRetries, rest.LogLevel = false, 0, -1
	return &discordPlatform{bot: b, rest: rest, pace: pacer{pace: b.chat.Discord.Pace},
		gateway: gateway{token: token}, state: discordgo.NewState()}
}

func (d *discordPlatform) run(ctx context.Context, f *session) {
	d.session = f
	defer d.holding.Wait()
	backoff := retry.Backoff{Min: time.Second, Max: 5 * time.Minute}
	for {
		began := time.Now()
		err := d.attend(ctx)
		if ctx.Err() != nil {
			return
		}
		if _, stop := errors.AsType[refusal](err); stop {
			d.bot.Health.Warn("chat-discord", "chat is not connected to Discord, and will not try again "+
				"until the node restarts or reloads a changed chat section: %v", err)
			return
		}
		lasted := time.Since(began)
		if lasted > backoff.Max {
			backoff.Reset()
		}
		wait := time.Duration(0) // a session that was sound is resumed at once
		if lasted < time.Minute || !d.gateway.resumable() {
			wait = backoff.Next()
		}
		if limit, ok := errors.AsType[startLimitError](err); ok {
			wait = max(wait, limit.wait())
		} else if errors.Is(err, errInvalidSession) { // perhaps for another node's, so they must not stay in step
			wait = max(wait, time.Second+rand.N(4*time.Second))
		}
		if !errors.Is(err, errReconnect) { // which is routine
			d.bot.Health.Warn("chat-discord", "chat is not connected to Discord: %v", err)
		}
		if !retry.Sleep(ctx, wait) {
			return
		}
	}
}

// attend runs one connection. When it ends the bot gives up its turns, and holds its commands.
func (d *discordPlatform) attend(life context.Context) (err error) {
	var lookups sync.WaitGroup
	ctx, end := context.WithCancel(life)
	defer func() {
		end()
		lookups.Wait()
		d.live = false
		d.session.suspend(forReplay)
		d.setRooms(d.self(), nil) // the others must still know this bot's replies
	}()
	identified := false
	if !d.gateway.resumable() {
		d.holding.Wait()
		defer func() {
			if !identified {
				d.setTicket(ticket{})
			}
		}()
		if d.gateway.url, err = d.awaitStart(ctx); err != nil {
			return err
		}
	}
	d.entered = func(room string) {
		if len(d.session.doubted(room)) > 0 {
			lookups.Go(func() { d.lookBack(ctx, room) })
		}
	}
	return d.gateway.attend(ctx, func() {
		identified = true
		d.holding.Go(func() {
			retry.Sleep(life, startEvery)
			d.setTicket(ticket{})
		})
	}, d.handle)
}

// roomsIn returns the rooms of a channel in which a bot with those permissions can reply.
func roomsIn(c *discordgo.Channel, may int64) (rooms []string) {
	inChannel := may&discordgo.PermissionSendMessages != 0
	inThreads := may&discordgo.PermissionSendMessagesInThreads != 0
	switch c.Type { //nolint:exhaustive // the others have no messages
	case discordgo.ChannelTypeGuildText, discordgo.ChannelTypeGuildNews:
	case discordgo.ChannelTypeGuildVoice, discordgo.ChannelTypeGuildStageVoice:
		inThreads = inChannel // there are none, so the record need make no exception
	case discordgo.ChannelTypeGuildForum, discordgo.ChannelTypeGuildMedia:
		inChannel = inThreads // there are only threads
	default:
		return nil
	}
	if may&discordgo.PermissionViewChannel == 0 {
		return nil
	}
	if inChannel {
		rooms = append(rooms, c.ID)
	}
	if inThreads {
		rooms = append(rooms, c.ID+threadsSuffix)
	}
	return rooms
}

// survey finds the rooms in which the bot may read and write.
func (d *discordPlatform) survey() {
	if d.state.User == nil {
		return
	}
	chosen, rooms := d.bot.chat.Discord.Channels, map[string]discordRoom{directRoom: {embeds: true}}
	var tooMany error
	served := 0
	for _, guild := range d.state.Guilds {
		for _, c := range guild.Channels {
			may, _ := d.state.UserChannelPermissions(d.state.User.ID, c.ID) // none if they are unknown
			if may&discordgo.PermissionAdministrator != 0 || guild.OwnerID == d.state.User.ID {
				may = ^0 // the library's "all" is older than threads
			}
			names := roomsIn(c, may)
			if len(names) == 0 || len(chosen) > 0 && !slices.Contains(chosen, c.ID) {
				continue
			}
			if served++; served > maxDiscordChannels {
				tooMany = fmt.Errorf("it serves %d; choose some with chat.discord.channels", maxDiscordChannels)
				break
			}
			posts := c.Type == discordgo.ChannelTypeGuildForum || c.Type == discordgo.ChannelTypeGuildMedia
			news := c.ID == guild.SystemChannelID || len(chosen) > 0 && !posts
			for _, name := range names {
				rooms[name] = discordRoom{news && name == c.ID, may&discordgo.PermissionEmbedLinks != 0}
			}
		}
	}
	d.bot.Health.Set("chat-discord-channels", "chat is in too many Discord channels", tooMany)
	d.setRooms(d.state.User.ID, rooms)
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
		before, had := old[id]
		if !had || before != room {
			d.session.enter(id, room.news)
		}
		if !had {
			d.entered(id)
		}
	}
	d.bot.moved.Ring()
}

func (d *discordPlatform) describe(p *presence) {
	d.mu.Lock()
	defer d.mu.Unlock()
	p.Discord, p.Ticket = discordPresence{User: d.user}, d.ticket
	var threads strings.Builder
	for _, room := range slices.Sorted(maps.Keys(d.rooms)) {
		channel, ofThreads := strings.CutSuffix(room, threadsSuffix)
		_, inChannel := d.rooms[channel]
		if _, inThreads := d.rooms[channel+threadsSuffix]; !inChannel {
			p.Discord.OnlyThreads = append(p.Discord.OnlyThreads, channel)
		} else if !ofThreads {
			p.Discord.Channels = append(p.Discord.Channels, channel)
			threads.WriteByte(map[bool]byte{false: 'n', true: 'y'}[inThreads])
		}
	}
	p.Discord.Threads = threads.String()
}

func (d *discordPlatform) self() string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.user
}

func (d *discordPlatform) identity(p *presence) string { return p.Discord.User }

func (d *discordPlatform) locate(p *presence, room string) location {
	channel, ofThreads := strings.CutSuffix(room, threadsSuffix)
	found, inThreads := p.Discord.serves(channel)
	// A node whose record says nothing of threads gives them their channel's hierarchy, so all must.
	unaware := func(m member) bool {
		there, _ := m.Discord.serves(channel)
		return there && m.listed && m.Discord.Threads == ""
	}
	if ofThreads && found != inThreads && !slices.ContainsFunc(d.session.roster, unaware) {
		found = inThreads
	}
	if found && (room != directRoom || p.Discord.User == d.self()) {
		return claimed
	}
	return elsewhere
}
