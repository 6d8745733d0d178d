package chat

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/bwmarrin/discordgo"

	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/netcache"
)

const (
	// startEvery is Discord's five seconds between two sessions of an account, and some room for lag.
	// A max_concurrency above 1 is no help: it counts for each shard, and every node is shard 0.
	startEvery = 5500 * time.Millisecond
	// clerkPatience is how long a node waits for the network to show its ticket.
	clerkPatience = 3 * time.Second
	// queuePatience is how long it waits for one node that is ahead of it.
	queuePatience = 30 * time.Second
)

// A ticket is a node's place in the queue of those that want to start a session on one account. The
// queue is Lamport's bakery, kept in the nodes' records.
type ticket struct {
	User   string `json:"user"`
	Number int    `json:"number"` // 0 while the node chooses one
}

// A startLimitError says that the account has few sessions left for the day.
type startLimitError struct{ discordgo.SessionInformation }

func (e startLimitError) Error() string {
	return fmt.Sprintf("the account has only %d of its %d session starts left, and Discord resets the token after "+
		"the last; the next try is in %v", e.Remaining, e.Total, e.wait().Round(time.Second))
}

func (e startLimitError) wait() time.Duration {
	return min(time.Duration(e.ResetAfter)*time.Millisecond, 24*time.Hour)
}

// awaitStart returns the gateway's address once this node may start a session. The caller gives up the ticket.
func (d *discordPlatform) awaitStart(ctx context.Context) (string, error) {
	user, err := d.rest.User("@me", discordgo.WithContext(ctx))
	if err != nil {
		return "", orBadToken(err)
	}
	d.queue(ctx, user.ID)
	// Discord's own count includes every other user of the token.
	info, err := d.rest.GatewayBot(discordgo.WithContext(ctx))
	if err != nil {
		return "", orBadToken(err)
	}
	// A twentieth is left for the bot itself, and for nodes that read the same count at once.
	if limit := info.SessionStartLimit; limit.Total > 0 && limit.Remaining <= limit.Total/20 {
		return "", startLimitError{limit}
	}
	return info.URL, nil
}

func orBadToken(err error) error {
	if rest, ok := errors.AsType[*discordgo.RESTError](err); ok && rest.Response.StatusCode == http.StatusUnauthorized {
		return badToken
	}
	return err
}

// queue returns when no other node is ahead. Without the clerk there is no queue, and a node that
// Discord turns down tries again after a random wait.
func (d *discordPlatform) queue(ctx context.Context, user string) {
	self, mine := d.bot.Node.Addr(), ticket{User: user}
	show := func() (roster, bool) {
		d.setTicket(mine)
		return d.awaitRoster(ctx, clerkPatience, func(r roster) bool {
			return slices.ContainsFunc(r, func(m member) bool { return m.addr == self && m.Ticket == mine })
		})
	}
	rival := func(m member) bool { return m.listed && m.addr != self && m.Ticket.User == user }
	r, shown := show()
	if !shown {
		return
	}
	for _, m := range r {
		if rival(m) {
			mine.Number = max(mine.Number, m.Ticket.Number)
		}
	}
	mine.Number++
	if r, shown = show(); !shown {
		return
	}
	ahead := func(m member) bool {
		return rival(m) && cmp.Or(cmp.Compare(m.Ticket.Number, mine.Number), cmp.Compare(m.addr, self)) < 0
	}
	d.awaitRoster(ctx, time.Duration(len(r))*startEvery+queuePatience, func(r roster) bool {
		return !slices.ContainsFunc(r, ahead)
	})
}

// awaitRoster waits, for so long at most, until the roster meets a condition.
func (d *discordPlatform) awaitRoster(ctx context.Context, limit time.Duration, met func(roster) bool) (roster, bool) {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	for r := roster(nil); ; {
		changed := d.bot.Node.View(func(s *netcache.State) { r = readRoster(s, r) })
		if ok := met(r); ok || !retry.Await(ctx, changed) {
			return r, ok
		}
	}
}

func (d *discordPlatform) setTicket(t ticket) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.ticket = t
	d.bot.moved.Ring()
}
