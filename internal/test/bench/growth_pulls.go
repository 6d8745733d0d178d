package main

import (
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/bwaa-net/bwaa/internal/botworld"
	"github.com/bwaa-net/bwaa/internal/botworld/mockgithub"
)

// growthOfPulls starts a clerk on a repository with many open pull requests. The first one's build never
// ends, so the rest stay in the queue.
func (b *bench) growthOfPulls() {
	const span = "from the clerk's start until each has its status and its comment"
	b.grow("1,000 open pull requests", span, 1000, func(count int) cost {
		w, end := b.world(botworld.Files{"README": "bot\n"})
		defer end()
		w.GitHub.SetLimits(mockgithub.Limits{Requests: 1_000_000, WritesPerMinute: 100_000, WritesPerHour: 100_000})
		waiting := b.openPulls(w, count)
		n := b.loneHost(w, `bot: {build: '[ -z "$BWAA_PR" ] || sleep 600'}`)
		start := time.Now()
		b.startLong(n)
		b.awaitLong("every pull request has its status and its comment", func() bool {
			for number, head := range waiting {
				if w.GitHub.Status(head).State != "pending" || len(w.GitHub.Issue(number).Comments) == 0 {
					return false
				}
				delete(waiting, number)
			}
			return true
		})
		return cost{time.Since(start), cpuOf(n.Pid()), memoryOf(n.Pid(), "VmHWM")}
	})
}

// openPulls opens the first pull requests of a world, and returns their commits by number.
func (b *bench) openPulls(w *botworld.World, count int) map[int]string {
	b.fastImport(w.Origin, func(script io.Writer) {
		for number := 1; number <= count; number++ {
			fmt.Fprintf(script, "commit refs/pull/%d/head\n%sfrom refs/heads/main^0\n", number, commitHeader)
			fmt.Fprintf(script, "M 100644 inline change-%d\ndata 0\n", number)
		}
	})
	heads := map[int]string{}
	refs := must(w.Origin.Git("for-each-ref", "--sort=version:refname", "--format=%(objectname)", "refs/pull"))
	for head := range strings.FieldsSeq(refs) {
		pushed := func(int) error { return nil }
		heads[must(w.GitHub.OpenPull(botworld.Writer, "A change", mockgithub.Pull{Head: head}, pushed))] = head
	}
	return heads
}
