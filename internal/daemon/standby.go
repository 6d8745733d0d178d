package daemon

import (
	"context"
	"encoding/json"
	"net/http"
	"time"

	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/base/health"
	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/host/resource"
	"github.com/bwaa-net/bwaa/netcache"
)

const standByText = "this node runs its bot, but stays out of the network until it can write to data_dir"

// standBy tries a step again for as long as it fails for lack of something, such as disk space.
// Meanwhile the bot runs, and the node's port says what is wrong.
func (d *daemon) standBy(ctx context.Context, step func() error) error {
	err := step()
	if !resource.Errno(err) {
		return err
	}
	d.Health.Set("stores", standByText, err)
	if stop, err := d.serveStandBy(); err != nil {
		d.Log.Warn("the node's port gives no answers for now", "error", err)
	} else {
		defer stop()
	}
	d.systemd.setReady() // the bot runs, and the wait may be long
	for resource.Errno(err) {
		if !retry.Sleep(ctx, upkeepEvery) {
			return ctx.Err()
		}
		err = step()
		d.Health.Set("stores", standByText, err)
	}
	return err
}

// serveStandBy answers on a copy of the listener, so that stopping leaves the port open.
func (d *daemon) serveStandBy() (stop func(), _ error) {
	listener, err := d.shareListener()
	if err != nil {
		return nil, err
	}
	server := &http.Server{Handler: http.HandlerFunc(d.standByPage), ReadHeaderTimeout: 10 * time.Second}
	go func() { _ = server.Serve(listener) }() // it ends with Close
	return func() { _ = server.Close() }, nil
}

// standByPage keeps /healthz true, since a load balancer must not drop a bot that works.
func (d *daemon) standByPage(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	status, _ := d.host.Status()
	if r.URL.Path == "/healthz" {
		if !status.Healthy {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
		_ = json.NewEncoder(w).Encode(api.Health{
			Healthy: status.Healthy, Role: netcache.New, Warnings: d.Health.List(),
		})
		return
	}
	text := standByText
	for _, warning := range d.Health.List() {
		if warning.Code == "stores" {
			text = warning.Text
		}
	}
	w.WriteHeader(http.StatusServiceUnavailable)
	_ = json.NewEncoder(w).Encode(map[string]string{"error": text + "; see " + health.Help("stores")})
}
