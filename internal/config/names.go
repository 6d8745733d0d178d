package config

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/bwaa-net/bwaa/netcache"
)

const lookupTimeout = 10 * time.Second

// A lookup returns the addresses of a host name.
type lookup func(host string) ([]netip.Addr, error)

func dns(patience time.Duration) lookup {
	return func(host string) ([]netip.Addr, error) {
		ctx, cancel := context.WithTimeout(context.Background(), patience)
		defer cancel()
		return net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	}
}

// ClerkAddrs returns what network.clerk stands for now. A name that cannot be looked up is returned as it is.
func (n Network) ClerkAddrs() []netcache.Addr {
	if addrs, err := addrsOf(n.Clerk, dns(n.FailAfter/2)); err == nil {
		return addrs
	}
	return []netcache.Addr{netcache.Addr(n.Clerk)}
}

// isNamed reports whether an address is a host name with a port.
func isNamed(address string) bool {
	host, _, err := net.SplitHostPort(address)
	return err == nil && len(host) <= 253 && plainName().MatchString(host) && strings.Trim(host, "0123456789.") != ""
}

// addrsOf returns what an address stands for, best first, so that every host makes the same choice.
func addrsOf(address string, find lookup) ([]netcache.Addr, error) {
	if !isNamed(address) {
		addr, err := netcache.ParseAddr(address)
		return []netcache.Addr{addr}, err
	}
	host, port, _ := net.SplitHostPort(address)
	ips, err := find(host)
	if failure, ok := errors.AsType[*net.DNSError](err); ok {
		err = errors.New(failure.Err)
	}
	rank := func(ip netip.Addr) int { return map[bool]int{true: 1}[ip.IsLoopback()] }
	slices.SortFunc(ips, func(a, b netip.Addr) int { return cmp.Or(rank(a)-rank(b), a.Unmap().Compare(b.Unmap())) })
	var addrs []netcache.Addr
	for _, ip := range ips {
		if addr, err := netcache.ParseAddr(net.JoinHostPort(ip.String(), port)); err == nil {
			addrs = append(addrs, addr)
		}
	}
	if len(addrs) == 0 {
		return nil, fmt.Errorf("cannot find the address of %s: %w", host, cmp.Or(err, errors.New("it has none")))
	}
	return addrs, nil
}

func isLoopback(address string) bool {
	addr, err := netip.ParseAddrPort(address)
	return err == nil && addr.Addr().IsLoopback()
}

// resolveNames gives the node and the deputies their IP addresses, by which the network knows them.
// Without deputies, network.clerk keeps its name, which is looked up at each search for the clerk.
func (c *Config) resolveNames(find lookup) error {
	own, err := addrsOf(cmp.Or(c.Advertise, c.Listen), find)
	switch {
	case err != nil && c.Advertise == "" && !isNamed(c.Listen):
		return c.Errorf("listen", "%v; set advertise to one that is", err)
	case err != nil && c.Advertise == "":
		return c.Errorf("listen", "%v", err)
	case err != nil:
		return c.Errorf("advertise", "%v", err)
	}
	c.Addr = own[max(0, slices.Index(own, netcache.Addr(c.Listen)))]
	if isNamed(c.Advertise) && isLoopback(string(c.Addr)) && !isLoopback(c.Listen) {
		return c.Errorf("advertise", "%s is %s here, which no other host can reach; "+
			"correct /etc/hosts, or give the IP address", c.Advertise, c.Addr)
	}
	return c.resolveDeputies(find)
}

func (c *Config) resolveDeputies(find lookup) error {
	deputies := c.Network.Deputies
	for i, deputy := range deputies {
		addrs, err := addrsOf(string(deputy), find)
		switch {
		case err != nil:
		case slices.Contains(addrs[1:], c.Addr):
			err = fmt.Errorf("the others take %s for %s, but this node is %s; give the IP address",
				deputy, addrs[0], c.Addr)
		case !deputy.Valid() && isLoopback(string(addrs[0])) && !isLoopback(string(c.Addr)):
			err = fmt.Errorf("%s is %s here, which no other host can reach; correct /etc/hosts, or give the IP address",
				deputy, addrs[0])
		case slices.Contains(deputies[:i], addrs[0]):
			err = fmt.Errorf("has %s twice", addrs[0])
		}
		if err != nil {
			return c.Errorf("network.deputies", "%v", err)
		}
		deputies[i] = addrs[0]
	}
	if len(deputies) == 0 || c.Network.Clerk == "" {
		return nil
	}
	clerk, _ := addrsOf(c.Network.Clerk, find) // without it, the deputies still lead to the clerk
	for _, addr := range clerk {
		if slices.Contains(deputies, addr) {
			c.Network.Clerk = string(addr) // so that no failover waits for a lookup
			return nil
		}
	}
	if len(clerk) > 0 {
		return c.Errorf("network.deputies", "lacks network.clerk, %s", c.Network.Clerk)
	}
	return nil
}
