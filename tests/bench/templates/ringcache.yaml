capacity: @CAPACITY_MIB@Mi
