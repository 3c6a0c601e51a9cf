package intent

import (
	"fmt"
	"net/netip"
	"time"

	"vtpe/bgp/bmp"
	"vtpe/gen"
)

type stationConfig = gen.VtpeBmp_Bmp_Stations_Station_Config

var views = map[string]bmp.Views{
	"PRE_POLICY": bmp.PrePolicy, "POST_POLICY": bmp.PostPolicy, "LOC_RIB": bmp.LocRIB, "ADJ_RIB_OUT": bmp.AdjRIBOut,
}

func (r *reader) readBMP() error {
	labelType := *r.root.System.CodePoints.Config.BmpLabelType
	stations := map[Path]*stationConfig{}
	if list := r.root.Bmp.Stations; list != nil {
		for key, s := range list.Station {
			at := Path("/bmp").entry("stations/station", "address", key.Address, "port", fmt.Sprint(key.Port))
			stations[at] = s.Config
		}
	}
	for at, c := range sorted(stations) {
		s, err := readStation(at, c, labelType)
		if err != nil {
			return err
		}
		r.Stations = append(r.Stations, s)
	}
	return r.readCollector(labelType)
}

func readStation(at Path, c *stationConfig, labelType uint8) (s bmp.Station, err error) {
	address, err := routable(*c.Address)
	if err != nil {
		return s, at.Errorf("", "%w", err)
	}
	s.Address, s.Statistics = netip.AddrPortFrom(address, *c.Port), time.Duration(*c.StatisticsInterval)*time.Second
	if c.LocalAddress != nil {
		if s.LocalAddress, err = routable(*c.LocalAddress); err != nil {
			return s, at.Errorf("config/local-address", "%w", err)
		}
		if s.LocalAddress.Is4() != address.Is4() {
			return s, at.Errorf("config/local-address",
				"%v is not of the address family of %v", s.LocalAddress, address)
		}
	}
	if *c.LabelMessages {
		s.LabelType = labelType
	}
	for _, view := range c.RouteMonitoring {
		s.Views |= views[view.String()]
	}
	return s, nil
}

func (r *reader) readCollector(labelType uint8) (err error) {
	const at = Path("/bmp/collector/config")
	c := r.root.Bmp.Collector.Config
	r.Collector = bmp.CollectorConfig{
		Port:       *c.Port,
		LabelType:  labelType,
		MaxRouters: int(*c.MaxRouters),
		MaxLabels:  int(*c.MaxLabels),
	}
	if c.ListenAddress != nil {
		r.Collector.Address, err = netip.ParseAddr(*c.ListenAddress)
		if err == nil && !r.Collector.Address.IsUnspecified() {
			_, err = routable(*c.ListenAddress)
		}
		if err != nil {
			return at.Errorf("listen-address", "%w", err)
		}
	}
	for _, text := range c.AllowedPrefixes {
		p, err := network(text)
		if err != nil {
			return at.Errorf("allowed-prefixes", "%w", err)
		}
		r.Collector.Allowed = append(r.Collector.Allowed, p)
	}
	return nil
}
