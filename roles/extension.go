package roles

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/cluster/control"
	"github.com/bwaa-net/bwaa/internal/cluster/member"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/internal/cluster/protocol"
	"github.com/bwaa-net/bwaa/netcache"
)

// Offer has the node answer a query from the other members of its network. It must be
// called before the node serves requests.
func Offer[Req, Rep any](n *Node, query control.Command[Req, Rep], serve func(context.Context, Req) (Rep, error)) {
	op := protocol.Op[Req, Rep]{Name: string(query)}
	protocol.Handle(n.router, op, protocol.Members,
		func(ctx context.Context, _ peer.Request, request Req) (Rep, error) {
			return serve(ctx, request)
		})
}

// Query asks a listed bot, which may be this one, something that it offers.
func Query[Req, Rep any](
	ctx context.Context, n *Node, addr netcache.Addr, query control.Command[Req, Rep], request Req,
) (reply Rep, err error) {
	var bot *netcache.Bot
	n.self.Cache.View(func(s *netcache.State) { bot = s.Bots[addr] })
	if bot == nil {
		return reply, errors.New(string(addr) + " is not listed")
	}
	return protocol.Call(ctx, n.router, member.TargetOf(bot), protocol.Op[Req, Rep]{Name: string(query)}, request)
}

// KeepRecord keeps one of this bot's records at what value returns, until ctx ends; nil
// stands for no record. It asks value again whenever changed delivers, and writes only
// what differs from the cache.
func (n *Node) KeepRecord(ctx context.Context, name string, changed <-chan struct{}, value func() json.RawMessage) {
	backoff := retry.Backoff{Min: 50 * time.Millisecond, Max: 2 * time.Second}
	for want := value(); ctx.Err() == nil; {
		var due bool
		news := n.self.Cache.View(func(s *netcache.State) {
			due = s.Bots[n.self.Addr] != nil && !bytes.Equal(s.Record(n.self.Addr, name), want)
		})
		if due {
			err := n.SetRecord(ctx, name, want)
			if peer.CodeOf(err) == peer.Refused {
				n.self.Health.Warn("record-"+name, "the clerk refuses this node's %s record: %v", name, err)
			}
			if err != nil {
				backoff.Wait(ctx)
			}
			want = value()
			continue
		}
		n.self.Health.Clear("record-" + name)
		backoff.Reset()
		select {
		case <-changed:
			want = value()
		case <-news:
		case <-ctx.Done():
		}
	}
}

// SetRecord puts one of this bot's opaque records in the network cache, as JSON. A nil
// value deletes it.
func (n *Node) SetRecord(ctx context.Context, name string, value any) error {
	text, err := json.Marshal(value)
	if err != nil {
		return err
	}
	return protocol.Ask(ctx, n.router, protocol.Record, netcache.Record{Name: name, Value: text})
}

// Nudge tells the clerk that GitHub has news, of the given pull request if that is not 0.
func (n *Node) Nudge(ctx context.Context, pr int) error {
	return protocol.Ask(ctx, n.router, protocol.Nudge, pr)
}
