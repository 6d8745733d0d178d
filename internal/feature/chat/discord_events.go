package chat

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/bwmarrin/discordgo"
)

// How much of a channel's history is read for one command.
const (
	historyPage     = 100
	maxHistoryPages = 5
)

// A discordPost is as much of a message as chat reads. A discordgo.Message fails to decode if it, or
// the message that it replies to, has a component that is newer than the library.
type discordPost struct {
	ID        uint64    `json:"id,string"`
	ChannelID string    `json:"channel_id"`
	GuildID   string    `json:"guild_id"`
	WebhookID string    `json:"webhook_id"`
	Content   string    `json:"content"`
	Timestamp time.Time `json:"timestamp"`
	Author    struct {
		ID  string `json:"id"`
		Bot bool   `json:"bot"`
	} `json:"author"`
	Embeds []struct {
		Title       string `json:"title"`
		Description string `json:"description"`
	} `json:"embeds"`
}

func (m *discordPost) markPlaces() []string {
	texts := []string{m.Content}
	for _, embed := range m.Embeds {
		texts = append(texts, embed.Title, embed.Description)
	}
	return texts
}

func (m *discordPost) message() message {
	return message{
		request: request{room: m.ChannelID, sender: m.Author.ID, id: m.ID, mark: snowflakeMark(m.ID), unique: true},
		author:  m.Author.ID, bot: m.Author.Bot || m.WebhookID != "", texts: m.markPlaces(), stamp: m.Timestamp,
	}
}

// handle takes in one event. Until the connection is live, the events are those that the bot has missed.
func (d *discordPlatform) handle(f frame) {
	switch f.Type {
	case "MESSAGE_CREATE":
		d.hear(decode[discordPost](f.Data))
	case "READY":
		d.state, d.live = discordgo.NewState(), true
		d.state.User = &decode[struct{ User discordgo.User }](f.Data).User
		d.session.doubtHeld()
		d.bot.Health.Clear("chat-discord")
		d.survey()
	case "RESUMED":
		d.live = true
		d.bot.Health.Clear("chat-discord")
		d.survey()
		d.session.releaseReplayed()
	default:
		if d.track(f) && d.live {
			d.survey()
		}
	}
}

// track keeps the guilds up to date, and reports whether the bot's rooms may have changed. The
// state's errors are about things that it never had, so there is nothing to do about them.
func (d *discordPlatform) track(f frame) bool {
	switch f.Type {
	case "GUILD_CREATE", "GUILD_UPDATE":
		guild := &decode[struct {
			discordgo.Guild
			Presences json.RawMessage `json:"presences"` // of no use, and the library's decoder of them can fail
		}](f.Data).Guild
		for _, c := range slices.Concat(guild.Threads, guild.Channels) {
			c.GuildID = guild.ID
		}
		_ = d.state.GuildAdd(guild)
	case "GUILD_DELETE":
		_ = d.state.GuildRemove(decode[discordgo.Guild](f.Data))
	case "GUILD_MEMBER_UPDATE":
		if m := decode[discordgo.Member](f.Data); m.User != nil {
			_ = d.state.MemberAdd(m)
		}
	case "GUILD_ROLE_CREATE", "GUILD_ROLE_UPDATE":
		if e := decode[discordgo.GuildRole](f.Data); e.Role != nil {
			_ = d.state.RoleAdd(e.GuildID, e.Role)
		}
	case "GUILD_ROLE_DELETE":
		e := decode[discordgo.GuildRoleDelete](f.Data)
		_ = d.state.RoleRemove(e.GuildID, e.RoleID)
	case "CHANNEL_CREATE", "CHANNEL_UPDATE", "THREAD_CREATE", "THREAD_UPDATE":
		c := decode[discordgo.Channel](f.Data)
		return d.state.ChannelAdd(c) == nil && !c.IsThread()
	case "CHANNEL_DELETE", "THREAD_DELETE":
		c := decode[discordgo.Channel](f.Data)
		return d.state.ChannelRemove(c) == nil && !c.IsThread()
	case "THREAD_LIST_SYNC":
		for _, thread := range decode[discordgo.ThreadListSync](f.Data).Threads {
			_ = d.state.ChannelAdd(thread)
		}
		return false
	default:
		return false
	}
	return true
}

func (d *discordPlatform) hear(m *discordPost) {
	if m.ID == 0 || m.Author.ID == "" {
		return
	}
	heard := m.message()
	if m.GuildID == "" {
		heard.room, heard.aside = directRoom, m.ChannelID
	} else if c, err := d.state.Channel(m.ChannelID); err == nil && c.IsThread() {
		heard.room, heard.aside = c.ParentID+threadsSuffix, m.ChannelID
	}
	heard.missed = !d.live
	d.session.hear(heard)
}

// lookBack reads what was said in a room since each command that was left over from an earlier
// session, and lets those go ahead that have had no reply.
func (d *discordPlatform) lookBack(ctx context.Context, room string) {
	read := map[string]bool{}
	for _, req := range d.session.doubted(room) { // oldest first
		if read[req.channel()] {
			continue
		}
		posts, err := d.history(ctx, req.channel(), req.id)
		if read[req.channel()] = true; err != nil && ctx.Err() == nil {
			d.bot.Log.Warn("chat commands from before a reconnect are dropped", "channel", req.channel(), "error", err)
		}
		for _, post := range posts {
			old := post.message()
			old.room = room
			d.session.recall(old)
		}
	}
	if ctx.Err() == nil {
		d.session.releaseRecalled(room)
	}
}

// history returns all of a channel's messages from that one on, or none.
func (d *discordPlatform) history(ctx context.Context, channel string, from uint64) (posts []discordPost, _ error) {
	endpoint, after := discordgo.EndpointChannelMessages(channel), from-1
	for range maxHistoryPages {
		query := "?limit=" + strconv.Itoa(historyPage) + "&after=" + strconv.FormatUint(after, 10)
		body, err := d.rest.RequestWithBucketID(http.MethodGet, endpoint+query, nil, "history "+channel,
			discordgo.WithContext(ctx))
		if err != nil {
			return nil, err
		}
		page := *decode[[]discordPost](body)
		if posts = append(posts, page...); len(page) < historyPage {
			return posts, nil
		}
		for _, post := range page {
			after = max(after, post.ID)
		}
	}
	return nil, fmt.Errorf("%d messages or more have come since", historyPage*maxHistoryPages)
}
