from openneq.building.steering import make_protocol as make_protocol
