package roles

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/bwaa-net/bwaa/internal/cluster/control"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/netcache"
	"github.com/bwaa-net/bwaa/sloth"
)

// An op is one operation of the peer protocol, with its request and its reply.
type op[Request, Reply any] struct {
	name    string
	routine bool // too frequent to list among the interactions
}

var (
	opPing     = op[struct{}, control.Pong]{string(control.Ping), true}
	opCallBack = op[struct{}, struct{}]{name: string(control.CallBack)}
	opFollow   = op[followRequest, followReply]{"follow", true}
	opCheckIn  = op[checkInRequest, checkInReply]{name: "check-in"}

	// Requests to the clerk. Each is answered with news, so that the caller sees its effect.
	opSync       = op[petition[struct{}], netcache.News]{name: "snapshot"}
	opAssign     = op[petition[netcache.Assign], netcache.News]{name: "dispatch"}
	opTransition = op[petition[netcache.Transition], netcache.News]{name: "head-transition"}
	opBegin      = op[petition[string], netcache.News]{name: "begin"}
	opGone       = op[petition[netcache.Addr], netcache.News]{name: "gone"}
	opJudge      = op[petition[[]netcache.Decision], netcache.News]{name: "decision"}
	opRecord     = op[petition[netcache.Record], netcache.News]{name: "record"}
	opNudge      = op[petition[int], netcache.News]{name: "webhook"}

	// A tester's head transition, on its way through its dispatcher.
	opRelay = op[netcache.Transition, struct{}]{name: "relay-transition"}
)

// A followRequest asks for news, and is the heartbeat in both directions.
type followRequest struct {
	Since netcache.Version `json:"since"`
	Wait  time.Duration    `json:"wait"`            // how long the reply may be held while there is none
	Hold  time.Duration    `json:"hold,omitempty"`  // and while there is only routine news
	Order *sloth.Order     `json:"order,omitempty"` // the class order that the caller has
	Lost  bool             `json:"lost,omitempty"`  // the caller cannot reach its dispatcher
}

type followReply struct {
	netcache.News
	Gap   bool         `json:"gap,omitempty"` // this node cannot vouch that its news is all, so the caller must ask the clerk
	Order *sloth.Order `json:"order,omitempty"`
}

type checkInRequest struct {
	Since   netcache.Version `json:"since"`
	User    string           `json:"user"`
	Release netcache.Release `json:"release"`
	Status  netcache.Status  `json:"status"`
	Reinit  bool             `json:"reinit,omitempty"`
	Rank    int              `json:"rank,omitempty"` // that it last held
	Report  *netcache.Report `json:"report,omitempty"`
	Voters  []netcache.Key   `json:"voters,omitempty"` // of a deputy's council

	Condition netcache.Condition `json:"condition,omitzero"`
	Late      []netcache.Report  `json:"late,omitempty"`
}

type checkInReply struct {
	netcache.News
	Level int `json:"level,omitempty"` // the clerk's netcache.Level
}

type petition[T any] struct {
	Since netcache.Version `json:"since"`
	What  T                `json:"what"`
}

// An audience is who may call an op.
type audience int

const (
	anyone   audience = iota // the handler decides
	members                  // bots that have checked in
	operator                 // this node's own key
)

type handler struct {
	audience audience
	routine  bool
	serve    func(context.Context, peer.Request) (any, error)
}

func (n *Node) routes() {
	n.handlers = map[string]handler{}
	route(n, opPing, anyone, n.servePing)
	route(n, opCallBack, anyone, n.serveCallBack)
	route(n, opFollow, anyone, n.serveFollow)
	route(n, opCheckIn, anyone, n.serveCheckIn)
	route(n, opRelay, members, n.serveRelay)

	routePetition(n, opSync, func(_ context.Context, from netcache.Addr, _ struct{}) error {
		n.roll.hear(from)
		return nil
	})
	routePetition(n, opGone, n.serveGone)
	routePetition(n, opBegin, func(_ context.Context, from netcache.Addr, job string) error {
		return n.Commit(netcache.Begin{Addr: from, Job: job})
	})
	routePetition(n, opAssign, func(_ context.Context, from netcache.Addr, c netcache.Assign) error {
		c.By = from
		return n.Commit(c)
	})
	routePetition(n, opTransition, func(_ context.Context, from netcache.Addr, c netcache.Transition) error {
		c.By = from
		return n.Commit(c)
	})
	routePetition(n, opJudge, func(_ context.Context, from netcache.Addr, decisions []netcache.Decision) error {
		return n.Commit(netcache.Judge{Addr: from, Decisions: decisions})
	})
	routePetition(n, opRecord, func(_ context.Context, from netcache.Addr, r netcache.Record) error {
		if r.Owner = from; string(r.Value) == "null" {
			r.Value = nil
		} else {
			r.Value, _ = json.Marshal(r.Value) // as it will be sent on, which can be six times as long
		}
		return n.Commit(netcache.SetRecord(r))
	})
	routePetition(n, opNudge, func(_ context.Context, _ netcache.Addr, pr int) error {
		n.opts.Nudged(pr)
		return nil
	})
	n.operatorRoutes()
}

func route[Req, Rep any](n *Node, o op[Req, Rep], who audience, serve func(context.Context, peer.Request, Req) (Rep, error)) {
	n.handlers[o.name] = handler{who, o.routine, func(ctx context.Context, r peer.Request) (any, error) {
		var request Req
		if err := json.Unmarshal(r.Body, &request); err != nil {
			return nil, peer.Errorf(peer.BadRequest, "this is no %s request: %.200v", o.name, err)
		}
		return serve(ctx, r, request)
	}}
}

func routePetition[T any](n *Node, o op[petition[T], netcache.News], serve func(context.Context, netcache.Addr, T) error) {
	route(n, o, members, func(ctx context.Context, r peer.Request, p petition[T]) (netcache.News, error) {
		if err := n.needOffice(); err != nil {
			return netcache.News{}, err
		}
		if err := serve(ctx, r.From, p.What); err != nil || r.From == n.addr {
			return netcache.News{}, err
		}
		return n.cache.News(p.Since), nil
	})
}

// Serve answers a peer, or this node's operator.
func (n *Node) Serve(ctx context.Context, r peer.Request) (any, error) {
	h, ok := n.handlers[r.Op]
	member := n.Member(r.From, r.Key)
	switch {
	case !ok:
		return nil, peer.Errorf(peer.BadRequest, "there is no operation %.40q", r.Op)
	case h.audience == operator && r.Key != n.key:
		return nil, peer.Errorf(peer.Forbidden, "only this node's own key may operate it")
	case h.audience == members && !member:
		return nil, errStranger
	}
	reply, err := h.serve(ctx, r)
	if errors.Is(err, netcache.ErrRefused) {
		err = peer.Errorf(peer.Refused, "%v", err)
	}
	if !h.routine && r.From != n.addr && r.From.Valid() && (member || r.Proved) {
		n.journal.addInteraction(r.From, r.Op, err)
	}
	return reply, err
}

var errStranger = peer.Errorf(peer.Stranger, "this key is not known here, and the network's secret was not proved")

// Member reports whether key is this node's, or has checked in from addr.
func (n *Node) Member(addr netcache.Addr, key netcache.Key) (known bool) {
	n.cache.View(func(s *netcache.State) { known = s.Knows(addr, key) })
	return known || key == n.key
}

// call makes a request of another node, or of this one.
func call[Req, Rep any](ctx context.Context, n *Node, to peer.Target, o op[Req, Rep], request Req) (reply Rep, err error) {
	if to.Addr != n.addr {
		err = n.opts.Transport.Call(ctx, to, o.name, request, &reply)
		if !o.routine {
			n.journal.addInteraction(to.Addr, o.name, err)
		}
		return reply, err
	}
	body, err := json.Marshal(request)
	if err != nil {
		return reply, err
	}
	answer, err := n.Serve(ctx, peer.Request{Op: o.name, From: n.addr, Key: n.key, Body: body})
	reply, _ = answer.(Rep)
	return reply, err
}

// ask petitions the clerk, and takes in the news that comes back.
func ask[T any](ctx context.Context, n *Node, o op[petition[T], netcache.News], what T) error {
	ctx, cancel := context.WithTimeout(ctx, n.cfg.Network.FailAfter)
	defer cancel()
	v := n.look(nil)
	news, err := call(ctx, n, v.clerk, o, petition[T]{v.version, what})
	if err != nil {
		return err
	}
	return n.learn(ctx, v.clerk, news)
}

func targetOf(b *netcache.Bot) peer.Target { return peer.Target{Addr: b.Addr, Key: b.Key} }

func (n *Node) asTarget() peer.Target { return peer.Target{Addr: n.addr, Key: n.key} }
