package e2e

import (
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/bwaa-net/bwaa/bwaadcast"
	"github.com/bwaa-net/bwaa/internal/botworld"
	"github.com/bwaa-net/bwaa/internal/cluster/natscast"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

func TestChannelsOnNATS(t *testing.T) {
	t.Parallel()
	program := testenv.Program(t, "nats-server")
	w := newWorld(t)
	port := fmt.Sprint(testenv.Must(w.FreePort()))
	url := "nats://bwaa:nats-password@127.0.0.1:" + port
	serve := func() (stop func()) {
		server := exec.Command(program, "-js", "-sd", w.Dir, "-a", "127.0.0.1", "-p", port,
			"--user", "bwaa", "--pass", "nats-password")
		testenv.OK(t, server.Start())
		return func() { _, _ = server.Process.Kill(), server.Wait() }
	}
	stop := serve()
	defer func() { stop() }()
	for _, final := range []string{"", "network: {clerk: ''}"} { // the tester finds the clerk in NETINIT
		spec := w.spec()
		spec.Final = fmt.Sprintf("bwaadcast: {nats: %q}\n%s", url, final)
		w.up(w.add(spec))
	}
	reader := natscast.New(url, botworld.Repo)
	defer reader.Close()
	trials := func() (prs []int) {
		posts, _ := reader.Read(t.Context(), bwaadcast.Trials)
		for _, p := range posts {
			prs = append(prs, *p.PR)
		}
		return prs
	}
	first := w.open(crash)
	w.verdict(first, netcache.Failed, "")
	stop()
	second := w.open(good("unheard"))
	w.verdict(second, netcache.Passed, "")
	w.awaitWarning(w.Nodes()[1], "NATS")
	stop = serve()
	w.eventually("TRIALS has both trials", func() bool { return slices.Equal(trials(), []int{first.PR, second.PR}) })

	again := bwaadcast.Batch{
		ID: "its-reply-was-lost", Channel: bwaadcast.Trials, Posts: []bwaadcast.Post{{PR: new(8)}, {PR: new(9)}},
	}
	for range 2 {
		testenv.OK(t, reader.Send(t.Context(), again))
	}
	if got := trials(); len(got) != 4 {
		t.Errorf("a batch that was sent twice gives %v", got)
	}
	if len(w.GitHub.Issues()) != 2 || strings.Contains(w.Nodes()[1].Log(), "nats-password") {
		t.Error("channel issues were opened, or the password was logged")
	}
}
