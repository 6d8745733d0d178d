package protocol_test

import (
	"context"
	"strings"
	"testing"

	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/internal/cluster/protocol"
	"github.com/bwaa-net/bwaa/internal/test/testcluster"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

func TestWhoMayCall(t *testing.T) {
	net := testcluster.New(t)
	clerk, listed, stranger := net.Clerk, net.Join(testcluster.Head), net.Add(testcluster.Head)
	for audience, wants := range map[protocol.Audience][3]peer.Code{
		protocol.Anyone:   {"", "", ""},
		protocol.Members:  {"", "", peer.Stranger},
		protocol.Operator: {"", peer.Forbidden, peer.Forbidden},
	} {
		echo := protocol.Op[int, int]{Name: "echo"}
		protocol.Handle(clerk.Router, echo, audience, func(_ context.Context, _ peer.Request, n int) (int, error) {
			return n, nil
		})
		for i, caller := range []*testcluster.Node{clerk, listed, stranger} {
			got, err := protocol.Call(t.Context(), caller.Router, clerk.Target(), echo, 7)
			if peer.CodeOf(err) != wants[i] || (got == 7) != (wants[i] == "") {
				t.Errorf("audience %d, caller %d: %d, %v", audience, i, got, err)
			}
		}
	}
}

func TestBadRequestsAreNamed(t *testing.T) {
	clerk := testcluster.New(t).Clerk
	for op, want := range map[string]string{"ping": "this is no ping request", "pong": "there is no operation"} {
		_, err := clerk.Router.Serve(t.Context(), peer.Request{Op: op, Body: []byte("[")})
		if peer.CodeOf(err) != peer.BadRequest || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gives %v", op, err)
		}
	}
}

func TestAPetitionerSeesItsEffect(t *testing.T) {
	net := testcluster.New(t)
	n := net.Join(testcluster.Head)
	protocol.HandlePetition(net.Clerk.Router, protocol.Nudge, func(_ context.Context, _ netcache.Addr, pr int) error {
		return net.Clerk.Commit(netcache.Changes{netcache.Pause(true), netcache.Retry(pr)}[:pr])
	})
	testenv.OK(t, protocol.Ask(t.Context(), n.Router, protocol.Nudge, 1))
	if !n.State().Network.Paused {
		t.Error("the answer lacks the news")
	}
	if err := protocol.Ask(t.Context(), n.Router, protocol.Nudge, 2); peer.CodeOf(err) != peer.Refused {
		t.Errorf("a change that the cache refuses gives %v", err)
	}
	if list := n.Router.Interactions(); len(list) != 2 || !list[0].OK || list[1].OK {
		t.Errorf("the interactions are %v", list)
	}
}
