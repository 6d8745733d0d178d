package roles

import (
	"context"
	"encoding/json"

	"github.com/bwaa-net/bwaa/internal/cluster/protocol"
	"github.com/bwaa-net/bwaa/netcache"
)

// route has the node serve what members ask of the clerk. Each change is made in the caller's name.
func (c *clerk) route(nudged func(pr int)) {
	r, commit := c.router, c.self.Commit
	protocol.Handle(r, protocol.CheckIn, protocol.Anyone, c.registrar.serveCheckIn)
	protocol.Handle(r, protocol.CallBack, protocol.Anyone, c.registrar.serveCallBack)
	petition(r, protocol.Begin, func(from netcache.Addr, job string) error {
		return commit(netcache.Begin{Addr: from, Job: job})
	})
	petition(r, protocol.Assign, func(from netcache.Addr, change netcache.Assign) error {
		change.By = from
		return commit(change)
	})
	petition(r, protocol.Transition, func(from netcache.Addr, change netcache.Transition) error {
		change.By = from
		return commit(change)
	})
	petition(r, protocol.Judge, func(from netcache.Addr, decisions []netcache.Decision) error {
		return commit(netcache.Judge{Addr: from, Decisions: decisions})
	})
	petition(r, protocol.Record, func(from netcache.Addr, record netcache.Record) error {
		if record.Owner = from; string(record.Value) == "null" {
			record.Value = nil
		} else {
			record.Value, _ = json.Marshal(record.Value) // as it will be sent on, which can be six times as long
		}
		return commit(netcache.SetRecord(record))
	})
	petition(r, protocol.Nudge, func(_ netcache.Addr, pr int) error {
		nudged(pr)
		return nil
	})
}

// petition is protocol.HandlePetition for one that is served without waiting.
func petition[T any](
	r *protocol.Router, op protocol.Op[protocol.Petition[T], netcache.News], serve func(netcache.Addr, T) error,
) {
	protocol.HandlePetition(r, op, func(_ context.Context, from netcache.Addr, what T) error {
		return serve(from, what)
	})
}
