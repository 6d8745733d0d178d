package e2e

import (
	"fmt"
	"os/exec"
	"slices"
	"testing"

	"github.com/bwaa-net/bwaa/bwaadcast"
	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/botworld"
	"github.com/bwaa-net/bwaa/internal/cluster/natscast"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

func TestTwoClerksOnNATSEndAsOneNetwork(t *testing.T) {
	t.Parallel()
	program := testenv.Program(t, "nats-server")
	w := newWorld(t)
	port := fmt.Sprint(testenv.Must(w.FreePort()))
	server := exec.Command(program, "-js", "-sd", w.Dir, "-a", "127.0.0.1", "-p", port)
	testenv.OK(t, server.Start())
	defer func() { _, _ = server.Process.Kill(), server.Wait() }()
	url := "nats://127.0.0.1:" + port
	reader := natscast.New(url, botworld.Repo)
	defer reader.Close()

	for range 2 { // each gains a member while the other is down
		spec := w.spec()
		spec.User, spec.Final = botworld.Owner, fmt.Sprintf("bwaadcast: {nats: %q}\nnetwork: {clerk: ''}", url)
		clerk := w.up(w.add(spec))
		spec = w.spec()
		spec.Final = fmt.Sprintf("bwaadcast: {nats: %q}\nnetwork: {clerk: %s}", url, clerk.Addr)
		w.up(w.add(spec))
		w.eventually("the clerk is in NETINIT", func() bool {
			posts, _ := reader.Read(t.Context(), bwaadcast.Netinit)
			return slices.ContainsFunc(posts, func(p bwaadcast.Post) bool { return p.Addr == clerk.Addr })
		})
		clerk.Kill()
	}
	w.awaitOffice(w.start(w.Nodes()[0]))
	testenv.OK(t, w.Nodes()[2].Start())
	for _, n := range w.Nodes() {
		w.awaitSelf(n, "be in a network of four", func(page api.Netinit) bool { return len(page.Snapshot.Bots) == 4 })
	}
}
