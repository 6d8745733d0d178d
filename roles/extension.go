package roles

import (
	"context"
	"errors"

	"github.com/bwaa-net/bwaa/internal/control"
	"github.com/bwaa-net/bwaa/internal/peer"
	"github.com/bwaa-net/bwaa/netcache"
)

// Offer has the node answer a query from the other members of its network. It must be
// called before the node serves requests.
func Offer[Req, Rep any](n *Node, query control.Command[Req, Rep], serve func(context.Context, Req) (Rep, error)) {
	route(n, op[Req, Rep]{name: string(query)}, members, func(ctx context.Context, _ peer.Request, request Req) (Rep, error) {
		return serve(ctx, request)
	})
}

// Query asks a listed bot, which may be this one, something that it offers.
func Query[Req, Rep any](ctx context.Context, n *Node, addr netcache.Addr, query control.Command[Req, Rep], request Req) (reply Rep, err error) {
	var bot *netcache.Bot
	n.cache.View(func(s *netcache.State) { bot = s.Bots[addr] })
	if bot == nil {
		return reply, errors.New(string(addr) + " is not listed")
	}
	return call(ctx, n, targetOf(bot), op[Req, Rep]{name: string(query)}, request)
}
