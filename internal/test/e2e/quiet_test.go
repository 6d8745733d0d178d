package e2e

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/bwaa-net/bwaa/bwaadcast"
	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/botworld"
	"github.com/bwaa-net/bwaa/internal/botworld/mockgithub"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

const quiet = "bwaadcast: {quiet: true}"

// awaitQuiet waits until each of that many bots has its own comment in every channel.
func (w *network) awaitQuiet(hub *mockgithub.Server, bots int) {
	w.t.Helper()
	w.eventually("each bot has its comments", func() bool {
		return strings.Count(fmt.Sprint(hub.Issues()), "<!-- bwaa-signed") == bots*len(bwaadcast.Channels())
	})
}

func TestTenTrialsOnQuietHosts(t *testing.T) {
	t.Parallel()
	w := newNetwork(t, 3, quiet)
	w.awaitQuiet(w.GitHub, 3)
	start := w.GitHub.Notifications()
	for i := range 10 {
		change, status := good(fmt.Sprint("change-", i)), "success"
		switch i {
		case 3:
			change, status = crash, "failure"
		case 6:
			change, status = degraded, "failure"
		}
		ref := w.open(change)
		w.awaitStatus(ref, status)
		w.awaitPost(bwaadcast.Trials, ref.Name(), func(p bwaadcast.Post) bool { return *p.PR == ref.PR })
		w.eventually("it has its comment", func() bool { return len(w.GitHub.Issue(ref.PR).Comments) > 0 })
		if i == 4 {
			w.awaitAll(w.merge(ref))
			w.clerk().Stop()
			w.up(w.clerk())
		} else {
			w.GitHub.Close(ref.PR, true)
		}
	}
	w.awaitPost(bwaadcast.Symptoms, "the symptoms", func(bwaadcast.Post) bool { return true })
	later := w.GitHub.Notifications() - start
	t.Logf("%d notifications at the start, and %d for ten trials", start, later)
	if later > 10 {
		t.Error("that is more than one for a trial")
	}
}

func TestAQuietClerkThatLostItsDiskGetsTheRanksBack(t *testing.T) {
	t.Parallel()
	w := newNetwork(t, 3, quiet)
	w.awaitQuiet(w.GitHub, 3)
	w.awaitPost(bwaadcast.Rank, "rank 2", func(p bwaadcast.Post) bool { return p.Rank == 2 })
	start, forgetful := w.GitHub.Notifications(), w.Nodes()[2]
	w.clerk().Stop()
	forgetful.Stop() // the third runs on, and trusts the clerk's old key
	testenv.OK(t, os.Remove(forgetful.DataDir+"/netcache.db"))
	testenv.OK(t, os.RemoveAll(w.clerk().DataDir))
	w.start(w.clerk())
	if rank := w.self(w.start(forgetful)).Rank; rank == nil || *rank != 2 {
		t.Errorf("it came back as %+v", w.self(forgetful))
	}
	w.awaitSelf(w.clerk(), "list all three", func(page api.Netinit) bool { return len(page.Snapshot.Bots) == 3 })
	w.verdict(w.open(good("afterwards")), netcache.Passed, "")
	if later := w.GitHub.Notifications() - start; later > 2 {
		t.Errorf("%d notifications, want only the clerk's new key and the trial's comment", later)
	}
}

func TestQuietChannelsOutliveAFailover(t *testing.T) {
	t.Parallel()
	w := withDeputies(t, quiet)
	w.awaitQuiet(w.GitHub, 4)
	w.awaitPost(bwaadcast.Netinit, "the clerk", func(p bwaadcast.Post) bool { return p.Role == netcache.Clerk })
	start := w.GitHub.Notifications()
	w.clerk().Kill()
	clerk := w.awaitOffice(w.Nodes()[1:3]...)
	ref := w.open(crash)
	w.awaitStatus(ref, "failure")
	w.awaitPost(bwaadcast.Trials, ref.Name(), func(p bwaadcast.Post) bool { return *p.PR == ref.PR })
	w.awaitPost(bwaadcast.Dispatch, "the new clerk's post", func(p bwaadcast.Post) bool { return p.Addr == clerk.Addr })

	// A newcomer believes only a claim that the new clerk has made in a comment of its own.
	w.awaitPost(bwaadcast.Netinit, "the new clerk's claim", func(p bwaadcast.Post) bool {
		return p.Addr == clerk.Addr && p.Role == netcache.Clerk
	})
	if later := w.GitHub.Notifications() - start; later > 2 {
		t.Errorf("%d notifications, want only the new clerk's claim and the trial's comment", later)
	}
	spec := w.spec(quiet)
	spec.Final = `network: {clerk: ""}`
	w.up(w.add(spec))
}

func TestQuietAndAnotherRepositoryWaitForAnOldNode(t *testing.T) {
	t.Parallel()
	binary, w := buildReleased(t), newWorld(t)
	talk := mockgithub.New(botworld.Owner+"/talk", nil)
	talk.SetLimits(mockLimits)
	w.GitHub.SetFault(mockgithub.Beside(talk))
	const moved = "bwaadcast: {quiet: true, repo: " + botworld.Owner + "/talk}"
	spec := w.spec()
	spec.Final = moved
	clerk := w.up(w.add(spec))
	w.awaitQuiet(talk, 1)

	spec = w.spec()
	spec.User = botworld.Owner
	old := w.add(spec)
	old.Binary = binary
	w.up(old)
	w.awaitWarning(clerk, "bwaadcast.quiet and bwaadcast.repo must wait for every node to understand: "+
		"upgrade bwaa on "+string(old.Addr))
	w.awaitPost(bwaadcast.Rank, "the old node's rank", func(p bwaadcast.Post) bool { return p.Addr == old.Addr })
	w.awaitPost(bwaadcast.Netinit, "the clerk", func(p bwaadcast.Post) bool { return p.Role == netcache.Clerk })

	w.upgradeNode(old)
	w.awaitWarning(old, "set bwaadcast.repo to that on this node")
	w.eventually("the clerk has no warning", func() bool { return len(w.self(clerk).Warnings) == 0 })
	if issues := talk.Issues(); len(issues) != 6 || slices.ContainsFunc(issues, func(i mockgithub.Issue) bool {
		return i.Closed
	}) {
		t.Errorf("the other repository has %+v", issues)
	}
}

func TestInitIsQuietAndCheckAdvisesOnTheChannels(t *testing.T) {
	t.Parallel()
	w := newWorld(t, files{"Procfile": "worker: ./run.sh\n"})
	first := w.shell("first")
	first.types(fmt.Sprint("bwaa init --listen 127.0.0.1:", testenv.Must(w.FreePort())))
	contains(t, first.types("cat config.yaml"), "quiet: true")
	check := func(overlay string) string {
		return first.types(fmt.Sprintf("echo '%s' >../o.yaml; bwaa check --overlay ../o.yaml || true", overlay))
	}
	contains(t, check("bwaadcast: {quiet: false}"), "warn  channels", "set bwaadcast.quiet to true")
	contains(t, check("bwaadcast: {repo: nobody/nothing}"), "check bwaadcast.repo")
	w.GitHub.SetFault(w.GitHub.WithoutIssues)
	contains(t, check(quiet), "has its issues turned off", "set bwaadcast.repo")
	talk := mockgithub.New(botworld.Owner+"/talk", nil)
	talk.AddUser("writer", mockgithub.Write)
	w.GitHub.SetFault(mockgithub.Beside(talk))
	contains(t, check("bwaadcast: {repo: "+botworld.Owner+"/talk}"), "ok    channels")
}
