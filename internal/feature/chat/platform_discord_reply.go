package chat

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"
	"unicode/utf16"

	"github.com/bwmarrin/discordgo"
	"golang.org/x/time/rate"

	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/config"
)

// Discord's limits, in characters.
const (
	maxContent     = 2000
	maxDescription = 4096
)

// A discordMessage is a discordgo.MessageSend with the nonce, which that lacks.
type discordMessage struct {
	Content  string                    `json:"content,omitempty"`
	Embeds   []*discordgo.MessageEmbed `json:"embeds,omitempty"`
	Mentions struct {
		Parse [0]string `json:"parse"` // nobody is pinged
	} `json:"allowed_mentions"`
	// With these, Discord itself drops a second reply from bots that share an account.
	Nonce        string `json:"nonce"`
	EnforceNonce bool   `json:"enforce_nonce"`
}

// discordReply puts the mark in the content if there is no embed, or else in the embed's
// title, or else in its description.
func discordReply(m mark, r reply, room string, embeds bool) discordMessage {
	nonce := markOf(room, m.String())
	out := discordMessage{Nonce: fmt.Sprintf("%08x%02x", nonce.long, nonce.short), EnforceNonce: true}
	whole := m.String() + r.text
	if r.title != "" {
		whole = m.String() + r.title + "\n" + r.text
	}
	switch out.Content = cut(whole, maxContent); {
	case embeds && r.title != "":
		embed := &discordgo.MessageEmbed{Title: m.String() + r.title, Description: cut(r.text, maxDescription)}
		out.Content, out.Embeds = "", []*discordgo.MessageEmbed{embed}
	case embeds && out.Content != whole:
		out.Content, out.Embeds = "", []*discordgo.MessageEmbed{{Description: cut(whole, maxDescription)}}
	}
	return out
}

// cut shortens text to so many UTF-16 units, the strictest way to count characters.
func cut(text string, limit int) string {
	units, fits := 0, 0
	for i, r := range text {
		if units < limit {
			fits = i
		}
		if units += utf16.RuneLen(r); units > limit {
			return text[:fits] + "…"
		}
	}
	return text
}

func (d *discordPlatform) say(ctx context.Context, room string, take func() *pending) error {
	pace, live := d.pace.wait(ctx, room)
	endpoint := discordgo.EndpointChannelMessages(room)
	bucket := d.rest.Ratelimiter.GetBucket(endpoint)
	// The library would sleep through a limit, deaf to ctx. This room's bucket has no other user.
	if !live || !retry.Sleep(ctx, d.rest.Ratelimiter.GetWaitTime(bucket, 1)) {
		return ctx.Err()
	}
	p := take()
	if p == nil {
		return nil
	}
	pace.limiter.Reserve()
	d.mu.Lock()
	embeds := d.rooms[p.room].embeds
	d.mu.Unlock()
	body, _ := json.Marshal(discordReply(p.mark, p.reply, room, embeds)) // plain data
	answer, err := d.rest.RequestWithLockedBucket(http.MethodPost, endpoint, "application/json", body,
		d.rest.Ratelimiter.LockBucketObject(bucket), 0, discordgo.WithContext(ctx))
	if limited, ok := errors.AsType[*discordgo.RateLimitError](err); ok {
		pace.held = time.Now().Add(limited.RetryAfter)
	}
	if rest, ok := errors.AsType[*discordgo.RESTError](err); ok &&
		rest.Response.StatusCode < http.StatusInternalServerError {
		return err // it would be turned down again, and Discord bans those who persist
	}
	if err != nil {
		return fmt.Errorf("%w: %w", errTryAgain, err) // if it did arrive, its nonce makes a second try harmless
	}
	if sent := decode[discordPost](answer); sent.ID != 0 {
		if echoed, ok := readMark(sent.markPlaces()...); !ok || !echoed.answers(p.mark) {
			return errors.New("the invisible mark did not survive, so other bots will answer too")
		}
	}
	return nil
}

// A pacer limits the replies to each room.
type pacer struct {
	pace config.Pace

	mu    sync.Mutex
	rooms map[string]*roomPace
}

type roomPace struct {
	limiter *rate.Limiter
	held    time.Time // by Discord, until then
}

// wait returns when a reply may go to the room. Only one goroutine at a time uses a room.
func (p *pacer) wait(ctx context.Context, room string) (*roomPace, bool) {
	p.mu.Lock()
	r := p.rooms[room]
	if r == nil {
		if p.rooms == nil || len(p.rooms) > 2*maxDiscordChannels { // private conversations have no end
			p.rooms = map[string]*roomPace{}
		}
		r = &roomPace{limiter: rate.NewLimiter(rate.Every(p.pace.Every), p.pace.Burst)}
		p.rooms[room] = r
	}
	p.mu.Unlock()
	owed := time.Duration((1 - r.limiter.Tokens()) * float64(p.pace.Every))
	return r, retry.Sleep(ctx, max(owed, time.Until(r.held)))
}

// rebase is a transport that sends the library's requests to chat.discord.api_url.
type rebase string

func (base rebase) RoundTrip(req *http.Request) (*http.Response, error) {
	target, err := url.Parse(string(base) + strings.TrimPrefix(req.URL.String(), discordgo.EndpointAPI))
	if err != nil {
		return nil, err
	}
	req = req.Clone(req.Context())
	req.URL, req.Host = target, ""
	return http.DefaultTransport.RoundTrip(req)
}
