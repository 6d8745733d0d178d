package trial

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/bwaa-net/bwaa/internal/boltfile"
	"github.com/bwaa-net/bwaa/internal/durable"
	"github.com/bwaa-net/bwaa/netcache"
)

// A hint is on disk for the length of a job, and tells the next start what happened
// if the node does not survive it.
type hint struct {
	Job      netcache.Job  `json:"job"`
	Step     step          `json:"step"`
	Trying   netcache.Head `json:"trying,omitempty"`
	Tree     netcache.Head `json:"tree,omitempty"`
	Work     string        `json:"work,omitempty"`
	ReturnTo netcache.Head `json:"return_to"`
}

// A step is how far a job has come.
type step string

const (
	merging   step = "merging"
	preparing step = "preparing"
	building  step = "building" // from here on the new code has run
	starting  step = "starting"
)

func (h *Host) writeHint(t hint) error {
	if err := durable.WriteJSON(filepath.Join(h.dir, hintFile), t); err != nil {
		return fmt.Errorf("writing the hint file: %w", err)
	}
	return nil
}

func (h *Host) removeHint() {
	h.opts.Health.Set("hint", "cannot remove the hint file", durable.Remove(filepath.Join(h.dir, hintFile)))
}

// afterDeath returns the result of a job that the node did not survive.
func (t hint) afterDeath() netcache.Result {
	result := netcache.Result{To: t.Trying, Tree: t.Tree, State: netcache.Inconclusive}
	switch {
	case t.Job.Kind != netcache.JobTrial:
		result.Reason = "the node died while " + string(t.Step)
	case t.Step == building || t.Step == starting:
		result.State, result.Reason = netcache.Failed, "the node died once the code had started, while "+string(t.Step)
	default:
		result.Reason = "the node died before the code ran"
	}
	return result
}

// recover loads the record, and closes the job that the last run did not.
func (h *Host) recover() error {
	path := filepath.Join(h.dir, recordFile)
	found, err := durable.ReadJSON(path, &h.rec)
	switch {
	case h.rec.Format > recordFormat:
		return fmt.Errorf("%s was written by a newer bwaa, in format %d; upgrade bwaa", path, h.rec.Format)
	case found && (err != nil || !h.rec.Live.Head.Valid()):
		err = boltfile.SetAside(path, cmp.Or(err, errors.New("it names no live release")))
		if _, moved := errors.AsType[*boltfile.DamagedError](err); !moved {
			return err
		}
		h.opts.Health.Warn("host-damaged", "%v; the bot starts again from the clone's HEAD", err)
		fallthrough
	case !found:
		h.rec = h.firstRecord()
	}
	var t hint
	hinted, err := durable.ReadJSON(filepath.Join(h.dir, hintFile), &t)
	h.edit(func(r *record) {
		switch {
		case !hinted || err == nil && t.Job.ID != "" && t.Job.ID == r.Done:
		case err != nil || t.Step == "":
			r.Owed = &netcache.Report{Result: netcache.Result{State: netcache.Inconclusive, Reason: "the node died, and its hint file is unreadable"}}
		default:
			result := r.conclude(t, t.afterDeath())
			h.opts.Log.Warn("back on the last good release", "head", r.Live.Head.Short(), "reason", result.Reason)
		}
		if head := h.opts.Clone.Head; head != r.Clone {
			if r.Clone = head; head != r.Live.Head || r.Live.Parked() {
				h.opts.Log.Info("adopting the clone's new HEAD", "head", head.Short())
				r.arrive(r.draft(accepted(head), r.home().Work))
			}
		}
	})
	h.removeHint()
	return nil
}

// firstRecord starts from the clone's HEAD. It keeps the bot's state, if the folder
// has any, and names new folders after all that are there.
func (h *Host) firstRecord() record {
	r := record{Format: recordFormat, Clone: h.opts.Clone.Head}
	for _, dir := range []string{workDir, releasesDir} {
		entries, _ := os.ReadDir(filepath.Join(h.dir, dir))
		for _, e := range entries {
			digits, _, _ := strings.Cut(e.Name(), "-")
			n, _ := strconv.Atoi(digits)
			r.Serial = max(r.Serial, n)
		}
	}
	var work string
	if target, err := os.Readlink(filepath.Join(h.dir, "state")); err == nil {
		work = filepath.Base(filepath.Dir(target))
	}
	r.Live = r.draft(accepted(r.Clone), work)
	return r
}

// conclude notes how a job ended, and returns the result as it is to be reported.
func (r *record) conclude(t hint, result netcache.Result) netcache.Result {
	forward := t.Job.Kind == netcache.JobUpgrade || t.Job.Kind == netcache.JobAdopt
	if result.State == netcache.Failed && t.Trying != "" {
		r.refuse(t.Trying, "it failed here: "+result.Reason)
	}
	if forward && result.State == netcache.Inconclusive && t.Job.ID != "" {
		// One more try; a second stumble halts the waves for a person to look.
		if r.Stumbled == t.Job.To {
			result.State, result.Reason, r.Stumbled = netcache.Failed, "for the second time, "+result.Reason, ""
		} else {
			r.Stumbled = t.Job.To
		}
	}
	if t.Work != "" && t.Work != r.Live.Work && t.Work != r.home().Work {
		r.Aside = t.Work
	}
	if t.Job.ID != "" {
		r.Done, r.Owed = t.Job.ID, &netcache.Report{Job: t.Job, Result: result}
	}
	return result
}
