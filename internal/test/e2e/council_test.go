package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

func TestADeputyThatLostItsRaftLogIsSeatedAnew(t *testing.T) {
	t.Parallel()
	w := withDeputies(t)
	clerk, reset, other := w.Nodes()[0], w.Nodes()[1], w.Nodes()[2]
	reset.Kill()
	other.Kill()
	clerk.Kill()
	testenv.OK(t, os.RemoveAll(filepath.Join(reset.DataDir, "raft")))

	// With one other deputy it would make a majority, if it voted.
	testenv.OK(t, reset.Start())
	testenv.OK(t, clerk.Start())
	lost := strings.Count(clerk.Log(), "Election timeout reached")
	w.awaitWarning(reset, "has no Raft log")
	w.eventually("the clerk loses an election", func() bool {
		return strings.Count(clerk.Log(), "Election timeout reached") > lost
	})
	w.run(clerk, 1, "pause")

	testenv.OK(t, other.Start())
	leader := w.awaitOffice(clerk, other)
	w.eventually("it takes part again", func() bool { return strings.Count(reset.Log(), "takes part in Raft") == 2 })
	w.awaitSeats(leader)
	leader.Kill()
	if leader == other {
		other = clerk
	}
	w.run(w.awaitOffice(reset, other), 0, "pause")
}
