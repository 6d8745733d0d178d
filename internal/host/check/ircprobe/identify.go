package ircprobe

import (
	"context"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/retry"
)

// The two notices have lengths from these ranges.
const shortNotice, longNotice, spread = 60, 200, 120

const (
	// maxWrapping is what a server may add to a text: the sender, the target, tags and TLS.
	maxWrapping = 400
	// slack allows for a message ID that has gained a digit.
	slack = 1
	// delivery is how long a notice may take. Servers hold back a client's lines for a second or so.
	delivery = 2500 * time.Millisecond
)

// A count is the bytes that have passed over one TCP connection.
type count struct{ sent, received uint64 }

// traffic has the count of each connection, by its inode.
type traffic map[uint32]count

// An arrival is some bytes that came at once.
type arrival struct {
	socket uint32
	size   int
}

// identify takes a nick for the bot's, if it is. It sends the nick two notices of random lengths, which
// only that user gets. Both must arrive on one of the bot's connections, wrapped in as many bytes.
// That holds through TLS, NAT and bouncers.
func (v *visitor) identify(ctx context.Context, nick string) {
	sockets, tenure := v.bot.Sockets(), v.view().tenure
	short, long := shortNotice+rand.IntN(spread), longNotice+rand.IntN(spread)
	var first []arrival
	if !v.notify(ctx, nick, long, sockets, func(a arrival) bool {
		if a.size > long && a.size <= long+maxWrapping {
			first = append(first, a)
		}
		return len(first) > 0
	}) {
		return
	}
	if v.notify(ctx, nick, short, sockets, func(a arrival) bool {
		for _, f := range first {
			if off := (f.size - long) - (a.size - short); f.socket == a.socket && max(off, -off) <= slack {
				return true
			}
		}
		if a.size > long && a.size <= long+maxWrapping { // what was taken for the first may have been another line
			first = append(first, a)
		}
		return false
	}) {
		v.settle(nick, tenure)
	}
}

// notify sends a notice of a length, and reports whether something arrives that fits.
func (v *visitor) notify(ctx context.Context, nick string, length int, sockets []uint32, fits func(arrival) bool) bool {
	const text = "bwaa is checking which copy of the bot this is "
	var last traffic
	err := v.client.Notice(ctx, nick, func(int) string {
		last, _ = trafficOf(sockets)
		return text + strings.Repeat(".", length-len(text))
	})
	ctx, cancel := context.WithTimeout(ctx, delivery)
	defer cancel()
	for found := false; err == nil && retry.Sleep(ctx, look); {
		var now traffic
		now, err = trafficOf(sockets)
		for socket, c := range now {
			if old, known := last[socket]; known && c.received > old.received {
				found = fits(arrival{socket, int(c.received - old.received)}) || found
			}
		}
		if last = now; found {
			return true
		}
	}
	return false
}
