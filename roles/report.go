package roles

import (
	"github.com/bwaa-net/bwaa/internal/cluster/member"
	"github.com/bwaa-net/bwaa/internal/cluster/protocol"
	"github.com/bwaa-net/bwaa/netcache"
)

// A reporter chooses which of the host's reports go with a check-in.
type reporter struct {
	addr netcache.Addr
	host Host

	epoch  uint64                 // of the clerk that took the last check-in
	halted map[netcache.Head]bool // the broken releases of which a clerk of level 0 has been told
}

func newReporter(addr netcache.Addr, host Host) *reporter {
	return &reporter{addr: addr, host: host, halted: map[netcache.Head]bool{}}
}

// due reports whether there is something that the clerk may not have heard. A new clerk may have
// its state from a deputy of an older build, so it hears from everyone.
func (r *reporter) due(v *member.View, s *netcache.State) bool {
	report, late := r.next(v, s)
	return v.Host.Owed != nil || report != nil || len(late) > 0 && !v.OldClerk || r.epoch != v.Version.Epoch
}

// next returns the report on a job, if there is one to make, and the late reports.
func (r *reporter) next(v *member.View, s *netcache.State) (report *netcache.Report, late []netcache.Report) {
	for _, l := range offeredLate(v) {
		late = append(late, *l)
	}
	switch job, owed := s.Jobs[r.addr], v.Host.Owed; {
	case owed != nil && owed.Job.ID != "":
		return owed, late
	case owed != nil && job != nil: // the host could not name its job
		return &netcache.Report{Job: *job, Result: owed.Result}, late
	case job != nil && job.ID == v.Host.Done: // the clerk was restored from a backup
		return v.Host.Reported, late
	case v.OldClerk:
		return r.asFailedUpgrade(v), late
	}
	return nil, late
}

func offeredLate(v *member.View) []*netcache.Report {
	return v.Host.Late[:min(len(v.Host.Late), netcache.MaxLateReports)]
}

// asFailedUpgrade puts a late report in the one form for which a clerk of level 0 halts the waves.
func (r *reporter) asFailedUpgrade(v *member.View) *netcache.Report {
	for _, late := range v.Host.Late {
		if late.Job.Trial == "" && !r.halted[late.Job.To] {
			return &netcache.Report{
				Job:    netcache.Job{Kind: netcache.JobUpgrade, To: late.Job.To},
				Result: netcache.Result{State: netcache.Failed, Reason: late.Result.Reason},
			}
		}
	}
	return nil
}

// taken notes that a clerk of the given level has answered the check-in, which was made from v.
// The late reports wait for one that understands them.
func (r *reporter) taken(v *member.View, sent protocol.CheckInRequest, level int, now netcache.Version) {
	r.epoch = now.Epoch
	if sent.Report != nil && sent.Report.Job.ID == "" {
		r.halted[sent.Report.Job.To] = true
	}
	if v.Host.Owed != nil {
		r.host.Acknowledge(v.Host.Owed)
	}
	if level > 0 {
		for _, late := range offeredLate(v) {
			r.host.Acknowledge(late)
		}
	}
}
