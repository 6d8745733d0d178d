package simulation

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/bwaa-net/bwaa/internal/botworld/mockgithub"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/netcache"
)

// FuzzPeerRequests sends the clerk anything at all, with a tester's key.
func FuzzPeerRequests(f *testing.F) {
	ops := []string{
		"check-in", "follow", "snapshot", "dispatch", "head-transition", "relay-transition",
		"gone", "decision", "record", "webhook", "sloth",
	}
	head := newHistory().tip()
	for i, body := range []string{
		fmt.Sprintf(`{"reinit":true,"rank":-3,"release":{"head":%q,"home":%[1]q,"carries":[{"pr":1,"head":%[1]q}]},`+
			`"report":{"job":{"kind":"upgrade"},"result":{"state":"failed"}}}`, head),
		`{"since":{"epoch":1,"seq":1},"wait":-1,"order":{"delay":1},"lost":true}`, `{}`,
		`{"what":{"trial":"x","tester":"127.0.0.1:2"}}`, `{"what":{}}`, `null`,
		`{"what":"127.0.0.1:1"}`, fmt.Sprintf(`{"what":[{"head":%q,"merged":true,"willing":true}]}`, head),
		`{"what":{"owner":"","name":"bwaadcast/issues","value":[]}}`,
	} {
		f.Add(uint8(i), []byte(body))
	}
	f.Fuzz(func(t *testing.T, op uint8, body []byte) {
		simulate(t, func(w *world) {
			clerk, tester := w.add("acme"), w.add("bot-1")
			w.open("writer", mockgithub.Pull{}, netcache.Passed)
			time.Sleep(500 * time.Millisecond)
			before := w.state()
			ctx, cancel := context.WithTimeout(w.t.Context(), time.Second)
			defer cancel()
			_, _ = clerk.roles.Serve(ctx, peer.Request{
				Op: ops[int(op)%len(ops)], From: tester.cfg.Addr, Key: tester.life.key, Body: body,
			})
			time.Sleep(50 * time.Millisecond)
			after := w.state()
			if err := after.Check(); err != nil ||
				after.Bots[clerk.cfg.Addr].ID() != before.Bots[clerk.cfg.Addr].ID() || len(after.Network.Orders) > 0 ||
				string(after.Record("", "bwaadcast/issues")) == "[]" {
				w.t.Errorf("the request did harm: %v", err)
			}
		})
	})
}
