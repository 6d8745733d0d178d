package protocol

import (
	"context"
	"encoding/json"
	"errors"
	"sync"
	"time"

	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/cluster/member"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/netcache"
)

// A Transport reaches other nodes.
type Transport interface {
	Call(ctx context.Context, to peer.Target, op string, request, reply any) error
	Introduce(ctx context.Context, to peer.Target, op string, request, reply any) (netcache.Key, error)
	Died(context.Context, netcache.Addr) bool
}

// An Audience is who may call an operation.
type Audience int

// The audiences.
const (
	Anyone   Audience = iota // the handler decides
	Members                  // bots that have checked in
	Operator                 // this node's own key
)

// ErrStranger is the answer to a caller that is no member.
var ErrStranger = peer.Errorf(peer.Stranger, "this key is not known here, and the network's secret was not proved")

const keptInteractions = 20

// A Router serves a node's operations, and calls those of others.
type Router struct {
	self      *member.Member
	transport Transport
	handlers  map[string]handler // complete before the first request

	mu           sync.Mutex
	interactions []api.Interaction
}

type handler struct {
	audience Audience
	routine  bool
	serve    func(context.Context, peer.Request) (any, error)
}

// NewRouter returns a Router that has no operations yet.
func NewRouter(self *member.Member, transport Transport) *Router {
	return &Router{self: self, transport: transport, handlers: map[string]handler{}}
}

// Handle has the router serve an operation. It must be called before the first request.
func Handle[Req, Rep any](
	r *Router, op Op[Req, Rep], who Audience, serve func(context.Context, peer.Request, Req) (Rep, error),
) {
	r.handlers[op.Name] = handler{who, op.Routine, func(ctx context.Context, raw peer.Request) (any, error) {
		var request Req
		if err := json.Unmarshal(raw.Body, &request); err != nil {
			return nil, peer.Errorf(peer.BadRequest, "this is no %s request: %.200v", op.Name, err)
		}
		return serve(ctx, raw, request)
	}}
}

// HandlePetition is Handle for an operation that only the clerk serves, and answers with news.
func HandlePetition[T any](
	r *Router, op Op[Petition[T], netcache.News], serve func(context.Context, netcache.Addr, T) error,
) {
	Handle(r, op, Members, func(ctx context.Context, raw peer.Request, p Petition[T]) (netcache.News, error) {
		if err := r.self.NeedOffice(); err != nil {
			return netcache.News{}, err
		}
		if err := serve(ctx, raw.From, p.What); err != nil || raw.From == r.self.Addr {
			return netcache.News{}, err
		}
		return r.self.Cache.News(p.Since), nil
	})
}

// Serve answers a peer, or this node's operator.
func (r *Router) Serve(ctx context.Context, request peer.Request) (any, error) {
	h, ok := r.handlers[request.Op]
	known := r.self.Knows(request.From, request.Key)
	switch {
	case !ok:
		return nil, peer.Errorf(peer.BadRequest, "there is no operation %.40q", request.Op)
	case h.audience == Operator && request.Key != r.self.Key:
		return nil, peer.Errorf(peer.Forbidden, "only this node's own key may operate it")
	case h.audience == Members && !known:
		return nil, ErrStranger
	}
	reply, err := h.serve(context.WithValue(ctx, callerKey{}, request.From), request)
	if errors.Is(err, netcache.ErrRefused) {
		err = peer.Errorf(peer.Refused, "%v", err)
	}
	fromPeer := request.From != r.self.Addr && request.From.Valid() && (known || request.Proved)
	if fromPeer && !h.routine {
		r.Record(request.From, request.Op, err)
	}
	return reply, err
}

type callerKey struct{}

// Caller returns the address of the node whose request is being served.
func Caller(ctx context.Context) netcache.Addr {
	addr, _ := ctx.Value(callerKey{}).(netcache.Addr)
	return addr
}

// Record adds to the node's latest interactions.
func (r *Router) Record(with netcache.Addr, what string, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.interactions = r.interactions[max(0, len(r.interactions)+1-keptInteractions):]
	latest := api.Interaction{At: time.Now().UTC(), Peer: with, What: what, OK: err == nil}
	r.interactions = append(r.interactions, latest)
}

// Interactions returns the latest, oldest first.
func (r *Router) Interactions() []api.Interaction {
	r.mu.Lock()
	defer r.mu.Unlock()
	return append([]api.Interaction{}, r.interactions...)
}
