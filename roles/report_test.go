package roles

import (
	"context"
	"testing"

	"github.com/bwaa-net/bwaa/internal/cluster/member"
	"github.com/bwaa-net/bwaa/internal/cluster/protocol"
	"github.com/bwaa-net/bwaa/internal/test/testcluster"
	"github.com/bwaa-net/bwaa/netcache"
	"github.com/bwaa-net/bwaa/trial"
)

// An idleHost only takes note.
type idleHost struct {
	Host
	acknowledged []*netcache.Report
	tasks        chan trial.Task
}

func (h *idleHost) Acknowledge(r *netcache.Report) { h.acknowledged = append(h.acknowledged, r) }

func (h *idleHost) Do(ctx context.Context, t trial.Task) netcache.Result {
	h.tasks <- t
	<-ctx.Done()
	close(h.tasks)
	return netcache.Result{}
}

func TestWhichReportGoesWithACheckIn(t *testing.T) {
	const addr = "127.0.0.1:2"
	job := netcache.Job{ID: "5", Kind: netcache.JobTrial}
	onJob, unnamed := &netcache.Report{Job: job}, &netcache.Report{}
	late := []*netcache.Report{{Job: netcache.Job{Kind: netcache.JobWatch, To: testcluster.Head}}}
	for name, c := range map[string]struct {
		view member.View
		held bool // the clerk's list has the job
		want netcache.JobKind
	}{
		"none":                          {member.View{}, true, ""},
		"the one that it owes":          {member.View{Host: trial.Status{Owed: onJob}}, false, job.Kind},
		"one that the host cannot name": {member.View{Host: trial.Status{Owed: unnamed}}, true, job.Kind},
		"one that the clerk has lost":   {member.View{Host: trial.Status{Done: "5", Reported: onJob}}, true, job.Kind},
		"one that the clerk has":        {member.View{Host: trial.Status{Done: "5", Reported: onJob}}, false, ""},
		"a late one, for an older clerk": {
			member.View{Host: trial.Status{Late: late}, OldClerk: true}, false, "upgrade",
		},
	} {
		s := netcache.NewState(netcache.Snapshot{})
		if c.held {
			s.Jobs = map[netcache.Addr]*netcache.Job{addr: &job}
		}
		var got netcache.JobKind
		if report, _ := newReporter(addr, nil).next(&c.view, s); report != nil {
			got = report.Job.Kind
		}
		if got != c.want {
			t.Errorf("%s: the report is on %q, want %q", name, got, c.want)
		}
	}
}

func TestALateReportWaitsForAClerkThatUnderstandsIt(t *testing.T) {
	late := &netcache.Report{Job: netcache.Job{Kind: netcache.JobWatch, To: testcluster.Head}}
	host, s := &idleHost{}, netcache.NewState(netcache.Snapshot{})
	r, v := newReporter("127.0.0.1:2", host), &member.View{Host: trial.Status{Late: []*netcache.Report{late}}}
	for _, level := range []int{0, netcache.Level} {
		if v.OldClerk = level == 0; !r.due(v, s) {
			t.Fatalf("a clerk of level %d is not told", level)
		}
		var request protocol.CheckInRequest
		request.Report, request.Late = r.next(v, s)
		r.taken(v, request, level, v.Version)
		if len(host.acknowledged) != level || v.OldClerk && r.due(v, s) {
			t.Errorf("after a clerk of level %d, %d reports are dropped", level, len(host.acknowledged))
		}
	}
}
