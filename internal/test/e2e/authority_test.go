package e2e

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/bwaa-net/bwaa/internal/cluster/council"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

func identityOf(n *node) *peer.Identity {
	return testenv.Must(peer.LoadIdentity(n.DataDir + "/node.key"))
}

func TestNobodyActsAboveTheirRole(t *testing.T) {
	t.Parallel()
	w := withDeputies(t, "trial: {max_hosts: 1}")
	clerk, busy, idle := w.clerk(), w.Nodes()[3], w.join()
	running := w.awaitState(w.open(files{"on-build": hold("building")}), netcache.Running)
	w.awaitMark("building")
	queued := w.awaitState(w.open(good("next")), netcache.Queued)
	facts := func() string {
		page := w.cache()
		var ids []string
		for _, b := range page.Bots {
			ids = append(ids, fmt.Sprint(b.ID, *b.Rank, b.Job))
		}
		return fmt.Sprint(ids, page.PRaction, page.Rollout, page.Trials[0].State,
			page.Trials[1].State, w.self(clerk).Sloth)
	}
	before := facts()

	outsider := testenv.Must(peer.EnsureIdentity(w.Dir + "/outsider.key"))
	member, stranger := peer.NewClient(identityOf(idle), idle.Addr, ""), peer.NewClient(outsider,
		"127.0.0.1:9", "a guess")
	poser := peer.NewClient(identityOf(idle), busy.Addr, w.Secret)
	release := fmt.Sprintf(`"release":{"head":%q,"home":%[1]q}`, w.base)
	target := peer.Target{Addr: clerk.Addr, Key: identityOf(clerk).Key}
	for _, c := range []struct {
		who      *peer.Client
		op, body string
		want     peer.Code
	}{
		{stranger, "check-in", "{" + release + "}", peer.Stranger},
		{stranger, "follow", "{}", peer.Stranger},
		{stranger, "snapshot", "{}", peer.Stranger},
		{poser, "check-in", "{" + release + "}", peer.Refused},
		{poser, "gone", `{"what":"` + string(idle.Addr) + `"}`, peer.Stranger},
		{member, "sloth", `{"delay":1000000000}`, peer.Forbidden},
		{member, "backup", "{}", peer.Forbidden},
		{member, "evict", `"` + string(busy.Addr) + `"`, peer.Forbidden},
		{member, "gone", `{"what":"` + string(busy.Addr) + `"}`, peer.Refused},
		{
			member, "dispatch",
			fmt.Sprintf(`{"what":{"trial":%q,"tester":%q,"By":%q}}`, queued.ID, idle.Addr, clerk.Addr), peer.Refused,
		},
		{
			member, "head-transition",
			fmt.Sprintf(`{"what":{"trial":%q,"to":%q,"tree":%[2]q}}`, running.ID, w.base), peer.Refused,
		},
		{
			member, "relay-transition",
			fmt.Sprintf(`{"trial":%q,"to":%q,"tree":%[2]q}`, running.ID, w.base), peer.Forbidden,
		},
		// A report on another's trial is ignored, since a refusal would keep the node out.
		{
			member, "check-in",
			fmt.Sprintf(`{%s,"report":{"job":{"kind":"trial","trial":%q},"result":{"state":"failed"}}}`,
				release, running.ID), "",
		},
		{member, "begin", `{"what":"another's"}`, peer.Refused},
		{member, "check-in", `{"release":{"head":"--upload-pack=x"}}`, peer.Refused},
		{member, "check-in", `["garbage"]`, peer.BadRequest},
		{member, "frobnicate", "{}", peer.BadRequest},
	} {
		_, err := c.who.Introduce(t.Context(), target, c.op, json.RawMessage(c.body), new(any))
		if peer.CodeOf(err) != c.want {
			t.Errorf("%s %s gives %v (%q), want %q", c.op, c.body, err, peer.CodeOf(err), c.want)
		}
	}

	// Raft is for deputies, and the peer API is not for plain HTTP.
	conn := testenv.Must(member.Dial(t.Context(), target, council.Protocol))
	defer conn.Close()
	if answer, _ := io.ReadAll(conn); len(answer) > 0 {
		t.Errorf("Raft answered a tester with %q", answer)
	}
	resp, err := client.Post("http://"+string(clerk.Addr)+peer.Path+"pause",
		"application/json", strings.NewReader("true"))
	testenv.OK(t, err)
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusForbidden {
		t.Errorf("plain HTTP gets %s", resp.Status)
	}
	if after := facts(); after != before {
		t.Errorf("something changed:\n%s\n%s", before, after)
	}
}
