package protocol

import (
	"context"
	"encoding/json"
	"errors"

	"github.com/bwaa-net/bwaa/internal/cluster/control"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/netcache"
)

// Call makes a request of another node, or of this one.
func Call[Req, Rep any](ctx context.Context, r *Router, to peer.Target, op Op[Req, Rep], request Req) (Rep, error) {
	var reply Rep
	if to.Addr != r.self.Addr {
		err := r.transport.Call(ctx, to, op.Name, request, &reply)
		if !op.Routine {
			r.Record(to.Addr, op.Name, err)
		}
		return reply, err
	}
	body, err := json.Marshal(request)
	if err != nil {
		return reply, err
	}
	answer, err := r.Serve(ctx, peer.Request{Op: op.Name, From: r.self.Addr, Key: r.self.Key, Body: body})
	reply, _ = answer.(Rep)
	return reply, err
}

// Introduce is Call between nodes that prove the network's secret. It fills in the other's key.
func Introduce[Req, Rep any](
	ctx context.Context, r *Router, to *peer.Target, op Op[Req, Rep], request Req,
) (reply Rep, err error) {
	to.Key, err = r.transport.Introduce(ctx, *to, op.Name, request, &reply)
	if !op.Routine {
		r.Record(to.Addr, op.Name, err)
	}
	return reply, err
}

// Ask petitions the clerk, and takes in the news that comes back.
func Ask[T any](ctx context.Context, r *Router, op Op[Petition[T], netcache.News], what T) error {
	ctx, cancel := context.WithTimeout(ctx, r.self.Config.Network.FailAfter)
	defer cancel()
	v := r.self.Look(nil)
	news, err := Call(ctx, r, v.Clerk, op, Petition[T]{v.Version, what})
	if err != nil {
		return err
	}
	return r.Learn(ctx, v.Clerk, news)
}

// Learn takes in news from the clerk, and asks it for a snapshot if the updates do not fit.
func (r *Router) Learn(ctx context.Context, clerk peer.Target, news netcache.News) error {
	err := r.self.Absorb(clerk, news)
	if !errors.Is(err, netcache.ErrGap) {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, r.self.Config.Network.FailAfter)
	defer cancel()
	if news, err = Call(ctx, r, clerk, Sync, Petition[struct{}]{}); err != nil {
		return err
	}
	return r.self.Absorb(clerk, news)
}

// Ping asks how a node stands, and returns it with its key. One whose key is not known must
// prove the secret.
func (r *Router) Ping(ctx context.Context, to peer.Target) (_ peer.Target, answer control.Pong, err error) {
	ctx, cancel := context.WithTimeout(ctx, r.self.Config.Network.FailAfter)
	defer cancel()
	if to.Key == "" {
		answer, err = Introduce(ctx, r, &to, Ping, struct{}{})
	} else {
		answer, err = Call(ctx, r, to, Ping, struct{}{})
	}
	return to, answer, err
}

// Died reports whether a node's port refuses connections.
func (r *Router) Died(ctx context.Context, addr netcache.Addr) bool {
	return r.transport.Died(ctx, addr)
}
